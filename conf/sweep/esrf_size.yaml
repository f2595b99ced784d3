# @package _global_
# The ESRF by ensemble size, on one scale and on two, each with the settings that bench/tune.py found.
defaults:
  - _sweep
  - override /method: esrf
  - _self_
method:
  radius: ${tuned.chosen.radius}
  inflation: ${tuned.chosen.inflation}
  wavelength: ${oc.select:tuned.${tuned.scales}.wavelength,null}
  large_radius: ${oc.select:tuned.chosen.large_radius,null}
tuned:
  scales: one
  size: n${method.members}
  chosen: ${tuned.${tuned.scales}.${tuned.size}}
  one:
    n3: {radius: 1.1, inflation: 1.21}
    n5: {radius: 2.4, inflation: 1.17}
    n10: {radius: 5.6, inflation: 1.11}
    n20: {radius: 13, inflation: 1.1}
    n40: {radius: 22, inflation: 1.06}
    n100: {radius: 45, inflation: 1.04}
  two:
    wavelength: 128
    n3: {radius: 1.1, inflation: 1.21, large_radius: 84}
    n5: {radius: 2.8, inflation: 1.2, large_radius: 80}
    n10: {radius: 7.8, inflation: 1.15, large_radius: 130}
    n20: {radius: 7.9, inflation: 1.051, large_radius: 230}
    n40: {radius: 16, inflation: 1.031, large_radius: 360}
    n100: {radius: 45, inflation: 1.029, large_radius: 700}
hydra:
  sweeper:
    params:
      tuned.scales: one,two
      method.members: 3,5,10,20,40,100
