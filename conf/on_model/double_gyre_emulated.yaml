defaults: [_plain, _self_]
members: 64
radius: 9
inflation: 1.025
relaxation: 0.0
scheme: null
network: emulator_gyre
smoothing: 0.2
spread: null
