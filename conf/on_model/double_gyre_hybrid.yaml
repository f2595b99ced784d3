radius: 5.6
