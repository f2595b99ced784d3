# @package _global_
# Tuning noise, spread and radius: the paper's (r_z, f, L) grid, on seeds that are not reported.
defaults: [_sweep, _self_]
seed: 100
trials: 2
cycles: 120
burn_in: 50
hydra:
  sweeper:
    params:
      method.noise: 0.1,0.25,0.5,1.0
      method.spread: 0.7,0.85,1.0,1.2
      method.radius: 2,3.3,5,8,16
