network: emulator_gyre
radius: 10
