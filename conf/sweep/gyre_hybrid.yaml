# @package _global_
# Hybrids on the double gyre, by the number of forecasts. Only the radius is tuned, and that not at 25.
defaults:
  - _gyre
  - override /method: hybrid
  - _self_
method:
  radius: ${tuned.radius.${tuned.size}}
tuned:
  size: n${method.forecasts}
  radius: {n2: 4.2, n5: 4.8, n10: 5.6, n25: 7.8}
hydra:
  sweeper:
    params:
      method.forecasts: 2,5,10,25
