defaults: [_plain, _self_]
members: 20
radius: 1700
inflation: 1.05
update: local
spread: null
