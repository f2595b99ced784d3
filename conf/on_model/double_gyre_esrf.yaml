members: 25
radius: 7.1
inflation: 1.015
