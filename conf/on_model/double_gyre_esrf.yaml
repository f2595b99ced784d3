defaults: [_plain, _self_]
members: 25
radius: 7.1
inflation: 1.015
spread: null
