members: 20
radius: 1700
inflation: 1.05
update: local
