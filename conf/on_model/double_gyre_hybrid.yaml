radius: 4.8
