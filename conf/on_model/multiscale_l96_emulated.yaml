network: emulator
members: 40
radius: 16
wavelength: 128
large_radius: 360
outlier_threshold: null
merge: false
update: serial
