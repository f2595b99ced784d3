defaults:
  - _command
  - method: auto
  - network: conv_vae     # what is trained on the library when method.network is null; emulator for `emulated`
  - _self_
  - optional on_files@method: ${method}

forecast: ???             # a NetCDF file; for esrf and hybrid an ensemble: a glob, a list, or a member dimension
observations: ???
library: null             # a NetCDF file, a Zarr store, a glob or a list
previous: null            # the last analysis's folder
layout: null              # a shipped layout such as roms, a YAML file, or a mapping; null goes by the files
variables: null           # a list; null is all that the forecast and the library share
periodic: null            # a list of dimensions; null finds longitudes that go right round
decimal: null             # point or comma, for a CSV file that could be read either way
error_sd: null            # gives the observations' errors, or floors them: a number, or {temp:0.2,salt:0.05}
window: null              # how far from the forecast's time an observation may be, as in 12h
bounds: null              # where variables must stay, as in {aice:[0,1]}
transform: null           # the variables to analyse in logarithms, as in {chl:log}
increment: null           # true also writes increment.nc, for a model that adds it gradually
workers: null             # runs on a new local Dask cluster of this size
scheduler: null           # or on the Dask cluster at this address
seed: ${default:analyze.seed}
figures: ${default:analyze.figures}   # draw increment.png

method:                   # in place of the presets' settings, which are tuned for Lorenz-96; on_files/ has more
  members: null           # the preset's, or all of a smaller library
  spread: auto
  radius: auto            # null is six cells
  vertical_radius: auto   # null is no limit
  outlier_threshold: 5
  update: auto
  merge: true
  network: null
  patches: null
