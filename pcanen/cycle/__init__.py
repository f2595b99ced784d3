"""The one step of a cycle, and its two drivers: for files, and for a model in Python."""
