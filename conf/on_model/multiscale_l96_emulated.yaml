defaults: [_plain, _self_]
members: 80
radius: 28
wavelength: 128
large_radius: 550
inflation: 1.045
relaxation: 0.0
scheme: null
network: emulator
spread: null
weight: 0                 # static members are nearly all long waves here, and any share of them does harm
