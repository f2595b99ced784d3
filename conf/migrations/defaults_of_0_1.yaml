# The defaults of release 0.1, with which its stopped runs are finished.
all: {members: 100, radius: 16, taper: gaussian, vertical_radius: null, wavelength: null, large_radius: null,
  inflation: 1.0, relaxation: 0.0, outlier_threshold: null, checks: null, merge: false, update: serial, stride: null,
  scheme: null}
lacked: {forcing_error: 0}  # how a later setting is turned off, if not by null for auto or false for true

anenoi: {radius: 23, spread: 0.69, seasonal: false}
emulated: {members: 36, radius: null, outlier_threshold: 5, merge: true, update: auto, network: null, passes: null,
  dt: null, smoothing: auto, correct_mean: auto, spread: auto, weight: auto, static_members: 100, lag: auto,
  seasonal: false}
enoi: {radius: 24, spread: 0.43, seasonal: false, selection: draw, lag: null, band: null, source: null,
  source_settings: null}
esrf: {radius: 45, inflation: 1.04}
hybrid: {members: 50, radius: null, outlier_threshold: 5, merge: true, update: auto, forecasts: 5, source: enoi,
  source_settings: null, network: null, spread: auto, weight: auto}
learned: {members: 40, radius: null, network: learned, spread: null}
pcanenoi: &constructed {radius: 7, network: conv_vae, patches: 4, noise: 0.7, spread: 0.85, overlap: 0, shift: true,
  memory_gb: 0.5, static_members: null, weight: null, lag: null, seasonal: null}
canenoi: {<<: *constructed, patches: 1, shift: false}
pcanenoi_ae: {<<: *constructed, network: paper_ae, patches: null, noise: 0.07, spread: 0.9}
pcanenoi_paper: {<<: *constructed, radius: 4.6, network: paper_vae, patches: null, noise: null, spread: 0.87}

atmosphere_emulated: {network: emulator_atmosphere, members: 50, radius: 1600, scheme: etkf}
atmosphere_enoi: {radius: 1500, spread: auto, selection: leading, lag: auto, update: local}
atmosphere_esrf: {members: 20, radius: 1700, inflation: 1.05, update: local}
atmosphere_hybrid: {members: 100, radius: 1400, weight: 0.55}
double_gyre_anenoi: {radius: 4, spread: 1.5}
double_gyre_emulated: {network: emulator_gyre, members: 64, radius: 9, spread: null, inflation: 1.025, smoothing: 0.2,
  outlier_threshold: null, merge: false, update: serial}
double_gyre_enoi: {radius: 5.6, spread: 1.0, selection: leading, lag: 12}
double_gyre_esrf: {members: 25, radius: 7.1, inflation: 1.015}
double_gyre_hybrid: {radius: 4.8, outlier_threshold: null, merge: false, update: serial}
double_gyre_pcanenoi: {network: conv_vae_gyre, patches: null, members: 50, noise: 0.2, radius: 4.8, spread: 0.7}
multiscale_l96_emulated: {network: emulator, members: 80, radius: 28, wavelength: 128, large_radius: 550, spread: null,
  inflation: 1.045, weight: 0, outlier_threshold: null, merge: false, update: serial}
multiscale_l96_hybrid: {radius: 2.8, wavelength: 128, large_radius: 80, outlier_threshold: null, merge: false,
  update: serial}
