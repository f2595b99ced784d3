# @package _global_
# A short form of `methods`.
defaults: [methods, _self_]
trials: 2
cycles: 100
burn_in: 40
