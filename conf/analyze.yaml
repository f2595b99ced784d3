defaults:
  - _command
  - method: pcanenoi
  - network: conv_vae     # what is trained on the library when method.network is null
  - _self_

forecast: ???
observations: ???
library: null             # a NetCDF file or a glob
variables: null           # a list; null is all that the forecast and the library share
periodic: null            # a list of dimensions; null finds longitudes that go right round
decimal: null             # point or comma, for a CSV file that could be read either way
seed: ${default:analyze.seed}

method:                   # in place of the presets' settings, which are tuned for Lorenz-96
  spread: auto
  radius: null            # six cells
  outlier_threshold: 5
  network: null
  patches: null
