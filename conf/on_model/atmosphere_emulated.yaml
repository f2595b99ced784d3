network: emulator_atmosphere
radius: 1600
