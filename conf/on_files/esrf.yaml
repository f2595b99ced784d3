inflation: auto
