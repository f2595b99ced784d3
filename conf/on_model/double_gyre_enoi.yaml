radius: 5.6
spread: 1.0
selection: leading
lag: 12
