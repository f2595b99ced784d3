network: emulator_gyre
radius: 8
spread: null
inflation: 1.05
smoothing: 0.4
outlier_threshold: null
merge: false
update: serial
