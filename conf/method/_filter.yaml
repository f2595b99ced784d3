# What all methods share. Radii and wavelengths are in cells, or in km on latitude and longitude.
members: 100
radius: 16
taper: gaussian           # or gaspari_cohn
vertical_radius: null
wavelength: null          # with large_radius, a two-scale analysis: longer waves are updated first
large_radius: null
inflation: 1.0            # multiplies the covariance
outlier_threshold: null   # leave out innovations of more deviations than this
update: serial            # or local; auto is local on large problems
stride: null              # the local update solves on every so many columns; null follows the radius
