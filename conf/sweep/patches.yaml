# @package _global_
# The paper's patch sizes, with the conv VAE. For the paper's VAE, sweep method.network instead.
defaults: [_sweep, _self_]
hydra:
  sweeper:
    params:
      method.patches: 1,4,8,16,32
