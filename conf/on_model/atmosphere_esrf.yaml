members: 20
radius: 1500
inflation: 1.06
update: local
