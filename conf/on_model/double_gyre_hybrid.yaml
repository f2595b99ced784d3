defaults: [_plain, _self_]
radius: 4.8
