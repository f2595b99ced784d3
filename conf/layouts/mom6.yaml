# MOM6: restarts, which may be split by variable and by subdomain, and diagnostic files.
signature:
  - dimensions: [lath, lonh]
  - dimensions: [yh, xh]
file_count: NumFilesInSet
variables:
  Temp: {aliases: [temp, thetao]}
  Salt: {aliases: [salt, so]}
  u: {aliases: [uo], time_levels: [u2]}
  v: {aliases: [vo], time_levels: [v2]}
  # The model takes its sea level from h, and only reports ave_ssh.
  h: {aliases: [thkcello], time_levels: [h2], follows: {stretched_by: ave_ssh}}
  ave_ssh: {aliases: [SSH, ssh, zos]}
  sfc: {follows: {column_sum: h}}
  p_bot: {follows: {column_sum: h}}
# The defaults of ODA_INCUPD, which remaps the increments from layers of the thickness h.
increment:
  differences: {ptemp_inc: Temp, sal_inc: Salt, u_inc: u, v_inc: v}
  forecasts: {h: h}
cases:
  - signature: {dimensions: [lath, lonh]}
    derived: [sfc, p_bot, uh, vh, diffu, diffv, CAu, CAv, ubtav, vbtav, ubt_IC, vbt_IC, Kd_shear, Kv_shear, Kv_shear_Bu]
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
