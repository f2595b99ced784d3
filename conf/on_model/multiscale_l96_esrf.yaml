defaults: [_plain, _self_]
radius: 45
inflation: 1.04
spread: null
