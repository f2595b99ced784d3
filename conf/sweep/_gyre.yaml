# @package _global_
# What the double gyre's sweeps share. With tuned.model=wrong, forecasts and library have ten times the truth's friction.
defaults:
  - _sweep
  - override /model: double_gyre
  - _self_
model:
  friction: ${tuned.friction.${tuned.model}}
truth:
  friction: ${tuned.friction.right}
tuned:
  model: right
  friction: {right: 2.0e-12, wrong: 2.0e-11}
