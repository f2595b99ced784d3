members: 50
radius: 1600
relaxation: 0.0
network: emulator_atmosphere
