# MOM6: restarts, which may be split by variable and by subdomain, and diagnostic files.
signature:
  - dimensions: [lath, lonh]
  - dimensions: [yh, xh]
file_count: NumFilesInSet
variables:
  Temp: {aliases: [temp, thetao]}
  Salt: {aliases: [salt, so]}
  u: {aliases: [uo]}
  v: {aliases: [vo]}
  h: {aliases: [thkcello]}
  ave_ssh: {aliases: [SSH, ssh, zos]}
cases:
  - signature: {dimensions: [lath, lonh]}
    derived: [u2, v2, h2, uh, vh, diffu, diffv, CAu, CAv, ubtav, vbtav, ubt_IC, vbt_IC, Kd_shear, Kv_shear, Kv_shear_Bu]
names:
  vertical: ['s(t|w)_ocean', interface]
  depths: ['s(t|w)_ocean', 'z_?(l|i)', layer, interface]
  # With these words in its long_name an axis is only nominal, and the layers are where their thickness puts them.
  nominal_levels: [pseudo, 'z-rho', hybrid, adaptive]
  masks: ['wet(_(u|v|c))?']
  static: ['wet(_(u|v|c))?', 'd(x|y)(t|u|cu|cv)', deptho]
rotations: [[cos_rot, -sin_rot]]
constraints:
  sums: [{of: h, total: ave_ssh}]
  seawater: {temperature: Temp, salinity: Salt}
