# @package _global_
# A short form of `patches`.
defaults: [patches, _self_]
trials: 2
cycles: 100
burn_in: 40
