defaults: [_plain, _self_]
radius: 2.8
wavelength: 128
large_radius: 80
