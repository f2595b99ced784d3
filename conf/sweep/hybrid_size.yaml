# @package _global_
# True forecasts joined with 40 emulated members. The settings were tried at 5 forecasts, and scaled for the rest.
defaults:
  - _sweep
  - override /method: hybrid
  - _self_
method:
  source: emulated
  members: 40
  large_radius: 300
  spread: null
  radius: ${tuned.chosen.radius}
  inflation: ${tuned.chosen.inflation}
  weight: ${tuned.chosen.weight}
tuned:
  size: n${method.forecasts}
  chosen: ${tuned.${tuned.size}}
  n5: {radius: 12, inflation: 1.13, weight: 0.8}
  n10: {radius: 14, inflation: 1.08, weight: 0.7}
  n20: {radius: 16, inflation: 1.05, weight: 0.55}
  n25: {radius: 17, inflation: 1.045, weight: 0.5}
hydra:
  sweeper:
    params:
      method.forecasts: 5,10,20,25
