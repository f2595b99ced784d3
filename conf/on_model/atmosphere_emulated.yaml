network: emulator_atmosphere
radius: 1500
