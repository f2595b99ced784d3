radius: 1500
spread: auto
selection: leading
lag: auto
update: local
