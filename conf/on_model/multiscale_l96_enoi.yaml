defaults: [_plain, _self_]
radius: 24
spread: 0.43
selection: draw
lag: null
