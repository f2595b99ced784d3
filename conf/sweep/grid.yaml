# @package _global_
# Tuning noise, spread and radius: the paper's (r_z, f, L) grid, on seeds that are not reported.
defaults: [_sweep, _self_]
seed: 100
hydra:
  sweeper:
    params:
      method.noise: 0.05,0.1,0.25,0.45,0.7
      method.spread: 0.6,0.7,0.8,0.9,1.0
      method.radius: 4,8,12,16,24,36
