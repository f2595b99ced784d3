defaults: [_plain, _self_]
radius: 23
spread: 0.69
