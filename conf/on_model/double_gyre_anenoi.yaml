defaults: [_plain, _self_]
radius: 4
spread: 1.5
