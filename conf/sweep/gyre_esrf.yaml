# @package _global_
# The ESRF on the double gyre, by ensemble size, each with its tuned settings.
defaults:
  - _gyre
  - override /method: esrf
  - _self_
method:
  radius: ${tuned.chosen.radius}
  inflation: ${tuned.chosen.inflation}
tuned:
  size: n${method.members}
  chosen: ${tuned.${tuned.model}.${tuned.size}}
  right:
    n5: {radius: 4.2, inflation: 1.08}
    n10: {radius: 5.6, inflation: 1.026}
    n25: {radius: 7.1, inflation: 1.015}
  wrong:
    n5: {radius: 4.2, inflation: 1.08}
    n10: {radius: 5.6, inflation: 1.05}
    n25: {radius: 7.1, inflation: 1.045}
hydra:
  sweeper:
    params:
      method.members: 5,10,25
