radius: 2.8
wavelength: 128
large_radius: 80
outlier_threshold: null
merge: false
update: serial
