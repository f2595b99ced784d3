members: 25
radius: 10
inflation: 1.06
