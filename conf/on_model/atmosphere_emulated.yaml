network: emulator_atmosphere
members: 50
radius: 1600
scheme: etkf
