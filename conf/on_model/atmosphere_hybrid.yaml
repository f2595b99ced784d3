radius: 1100
