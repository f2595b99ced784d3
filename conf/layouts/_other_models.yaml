# Names from models that need no layout besides: MITgcm, POP, HYCOM and SCHISM.
names:
  vertical: [nvert]
  tracers: ['n?_?(tracers?|species)']
  levels: [zs, z_mc]
  elevations: [zmid, zcor, zcoordinates]
  static: ['mask(c|s|w)', 'hfac(c|s|w)', 'angle(cs|sn)', '(cos|sin)_rot']
vectors: [[taux, tauy], [SSU, SSV], [water_u, water_v]]
rotations: [[cs, sn], [anglecs, anglesn]]
