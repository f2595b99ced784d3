defaults:
  - _command
  - model: multiscale_l96
  - method: pcanenoi
  - optional on_model@method: ${model}_${method}
  - _self_
  - sweep: null

trials: 8
seed: ${default:twin.seed}          # trial k has seed + k; tune from 100 up, and report from 0 up
cycles: ${standard:cycles}          # ${standard:...} is from the model's own experiment
burn_in: ${default:twin.burn_in}    # null is the first fifth, or a third on the gyre and the atmosphere
dt: ${standard:dt}
spin_up: ${standard:spin_up}
start: null                         # cold, or the first error as a share of the climate's anomalies; null is the model's own
observe:
  every: ${standard:observe.every}
  variance: ${standard:observe.variance}
  random: ${standard:observe.random}
  shift: ${standard:observe.shift}
  stations: ${standard:stations}    # columns that are observed whole, in place of `every` and `shift`
  layout: null                      # a seed, for stations in other places
truth: {}                           # where the truth's model differs, as in +truth.F=8.5
library: null                       # for methods that draw on one; null simulates one
fields: true                        # keep the states in each trial's file, and not just the scores
figures: true                       # draw twin.png
cache: null                         # a folder for truths and libraries; a sweep has its own
