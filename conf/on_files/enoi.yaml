# The whole library's leading patterns: of its states, or of their differences if slow changes such as seasons fill it.
selection: leading
lag: auto
