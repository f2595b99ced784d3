# @package _global_
# A short form of `esrf_size`.
defaults: [esrf_size, _self_]
trials: 2
cycles: 100
burn_in: 40
