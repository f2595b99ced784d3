# @package _global_
# What all sweeps share. Each has the paper's full form, and a quick one with fewer and shorter runs.
fields: false
hydra:
  mode: MULTIRUN
