network: emulator
members: 80
radius: 28
wavelength: 128
large_radius: 550
spread: null
inflation: 1.045
weight: 0                 # static members are nearly all long waves here, and any share of them does harm
outlier_threshold: null
merge: false
update: serial
