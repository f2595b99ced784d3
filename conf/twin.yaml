defaults:
  - _command
  - model: multiscale_l96
  - method: pcanenoi
  - _self_
  - sweep: null

trials: 8
seed: ${default:twin.seed}          # trial k has seed + k; tune from 100 up, and report 0-7
cycles: ${default:twin.cycles}
burn_in: ${default:twin.burn_in}    # null is the first fifth
dt: ${default:twin.dt}
spin_up: ${default:twin.spin_up}
observe:
  every: ${default:observe.every}
  variance: ${default:observe.variance}
  random: ${default:observe.random}
truth: {}                           # where the truth's model differs, as in +truth.F=8.5
library: null                       # for enoi and anenoi; null simulates one
fields: true                        # keep the states in each trial's file, and not just the scores
cache: null                         # a folder for truths and libraries; a sweep has its own
