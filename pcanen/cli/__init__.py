"""The `pcanen` command."""
