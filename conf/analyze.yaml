defaults:
  - _command
  - method: auto
  - network: conv_vae     # what is trained on the library when method.network is null; emulator for `emulated`
  - _self_

forecast: ???             # a NetCDF file; for esrf and hybrid an ensemble: a glob, a list, or a member dimension
observations: ???
library: null             # a NetCDF file, a Zarr store, a glob or a list
forcing: null             # the fields that drove the forecast, for an emulator that was trained with them
previous: null            # the last analysis's folder
smooth: ${default:analyze.smooth}   # how many earlier analyses are corrected too, into smoothed.nc
layout: null              # a shipped layout such as roms, a YAML file, or a mapping; null goes by the files
variables: null           # a list; null is all that the forecast and the library share
periodic: null            # a list of dimensions; null finds longitudes that go right round
decimal: null             # point or comma, for a CSV file that could be read either way
error_sd: null            # gives the observations' errors, or floors them: a number, or {temp:0.2,salt:0.05}
window: null              # how far from the forecast's time an observation may be, as in 12h or inf; null is half a cycle
bounds: null              # where variables must stay, as in {aice:[0,1]}
transform: null           # the variables to analyse in logarithms, as in {chl:log}
increment: null           # true also writes increment.nc, for a model that adds it gradually
workers: null             # runs on a new local Dask cluster of this size
scheduler: null           # or on the Dask cluster at this address
seed: ${default:analyze.seed}
figures: ${default:analyze.figures}   # draw increment.png
