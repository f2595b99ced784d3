# The settings that each preset had in format 2. A stopped run of that format is known by these alone.
all: [members, radius, taper, vertical_radius, wavelength, large_radius, inflation, relaxation, outlier_threshold,
  merge, update, stride, name, network_checksum]
anenoi: [spread, seasonal]
canenoi: [network, patches, noise, spread, overlap, shift, memory_gb]
emulated: [network, passes, dt, smoothing, correct_mean, spread, weight, static_members, lag, seasonal]
enoi: [spread, seasonal, selection, lag, band]
esrf: []
hybrid: [forecasts, source, source_settings, network, spread, weight]
learned: [network, spread]
pcanenoi: [network, patches, noise, spread, overlap, shift, memory_gb]
pcanenoi_ae: [network, patches, noise, spread, overlap, shift, memory_gb]
pcanenoi_paper: [network, patches, noise, spread, overlap, shift, memory_gb]
