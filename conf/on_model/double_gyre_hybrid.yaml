radius: 6
