network: emulator_atmosphere
radius: 1700
