# @package _global_
# A short form of `grid`.
defaults: [grid, _self_]
cycles: 100
burn_in: 40
hydra:
  sweeper:
    params:
      method.noise: 0.45,0.7
      method.spread: 0.7,0.9
      method.radius: 4,8
