defaults: [_plain, _self_]
radius: 5.6
spread: 1.0
lag: 12
