defaults: [_plain, _self_]
