# A model of forecast errors, trained on its own twin experiments.
kind: errors
rounds: 30
runs: 6                 # new twin experiments in each round
cycles: 130             # in each of them
steps_per_round: 1300
learning_rate: 3e-3
members: 64
radius: 8
wavelength: auto        # longer waves get the coarse network; auto is 2 J for the multiscale model, else null
large_radius: null      # null is 4 wavelengths
fine: {width: 40, sizes: [5, 3, 3, 3, 3, 1], order: 12, window: 160, batch: 12}
coarse: {width: 32, sizes: [5, 3, 3, 3, 1], order: 8, window: 64, batch: 6}
cases:                  # the twins take these in turn; drift is added to the truth's tendency
  - {}
  - {every: 2, variance: 1.5}
  - {}
  - {every: 8, variance: 0.4}
  - {}
  - {random: true}
  - {drift: 0.6}
  - {}
  - {every: 3, variance: 0.08}
  - {}
  - {every: 5, variance: 2.5}
  - {}
  - {every: 7, variance: 0.2, random: true, drift: -0.4}
