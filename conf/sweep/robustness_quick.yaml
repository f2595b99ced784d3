# @package _global_
# A short form of `robustness`.
defaults: [robustness, _self_]
trials: 2
cycles: 100
burn_in: 40
