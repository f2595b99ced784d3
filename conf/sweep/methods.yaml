# @package _global_
# Every preset, side by side.
defaults: [_sweep, _self_]
hydra:
  sweeper:
    params:
      method: enoi,anenoi,canenoi,pcanenoi,pcanenoi_ae,pcanenoi_paper,learned,emulated,esrf
