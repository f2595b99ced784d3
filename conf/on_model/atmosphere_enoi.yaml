defaults: [_plain, _self_]
radius: 1500
update: local
