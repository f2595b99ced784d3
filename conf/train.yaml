defaults:
  - _command
  - model: multiscale_l96
  - network: conv_vae
  - _self_

library: null             # a NetCDF or Zarr path, a glob or a list; null simulates one with `model`
forcing: null             # for an emulator, the fields that drove the library; those without a time are fixed
layout: null              # a shipped layout such as roms, a YAML file, or a mapping; null goes by the files
variables: null           # a list; null is all the gridded ones
periodic: null            # a list of dimensions; null finds longitudes that go right round
dt: ${standard:dt}        # between the cycles of network=learned, and the simulated states of an emulator
spin_up: ${standard:spin_up}
seed: ${default:train.seed}
figures: true             # draw loss.png
cache: null               # a folder for simulated libraries; a sweep has its own
