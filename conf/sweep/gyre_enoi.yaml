# @package _global_
# EnOI on the double gyre, on the leading patterns of the library's states and of their differences.
defaults:
  - _gyre
  - override /method: enoi
  - _self_
method:
  radius: ${tuned.chosen.radius}
  spread: ${tuned.chosen.spread}
  lag: ${tuned.chosen.lag}
tuned:
  patterns: differences
  chosen: ${tuned.${tuned.model}.${tuned.patterns}}
  right:
    states: {radius: 5.6, spread: 1.1, lag: null}
    differences: {radius: 5.6, spread: 1.0, lag: 12}
  wrong:
    states: {radius: 5.6, spread: 1.1, lag: null}
    differences: {radius: 5.6, spread: 1.3, lag: 12}
hydra:
  sweeper:
    params:
      tuned.patterns: differences,states
