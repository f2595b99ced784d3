# The whole library's leading patterns, of differences between its states. docs/analysis.md compares the choices.
selection: leading
lag: auto
