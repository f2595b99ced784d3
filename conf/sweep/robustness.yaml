# @package _global_
# Other observing networks, and a wrong model. `learned` runs as shipped and `pcanenoi` estimates its spread.
# The ESRF has 10 members and two scales, and the settings that bench/tune.py found for each case.
defaults: [_sweep, _self_]
observe:
  every: ${oc.select:tuned.chosen.every,${default:observe.every}}
  variance: ${oc.select:tuned.chosen.variance,${default:observe.variance}}
  random: ${oc.select:tuned.chosen.random,${default:observe.random}}
truth:
  F: ${oc.select:tuned.chosen.F,${default:model.F}}
method:
  members: ${tuned.own.members}
  radius: ${tuned.own.radius}
  spread: ${oc.select:tuned.own.spread,null}
  inflation: ${oc.select:tuned.own.inflation,1.0}
  wavelength: ${oc.select:tuned.own.wavelength,null}
  large_radius: ${oc.select:tuned.own.large_radius,null}
tuned:
  own: ${tuned.${method.name}}
  learned: {members: 40, radius: null}
  pcanenoi: {members: 100, radius: 7, spread: auto}
  esrf:
    members: 10
    radius: ${tuned.chosen.radius}
    inflation: ${tuned.chosen.inflation}
    wavelength: 128
    large_radius: 130
  case: dense
  chosen: ${tuned.${tuned.case}}
  dense: {every: 2, radius: 11, inflation: 1.15}
  sparse: {every: 8, radius: 5.6, inflation: 1.11}
  moving: {random: true, radius: 7.8, inflation: 1.11}
  precise: {variance: 0.1, radius: 7.8, inflation: 1.11}
  noisy: {variance: 2.0, radius: 5.6, inflation: 1.079}
  forced: {F: 8.5, radius: 5.6, inflation: 1.21}
hydra:
  sweeper:
    params:
      method: learned,pcanenoi,esrf
      tuned.case: dense,sparse,moving,precise,noisy,forced
