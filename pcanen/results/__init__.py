"""An analysis, its diagnostics, and how it is stored."""
