# NEMO: restarts, whole or one for each subdomain, and XIOS output. `grid: mesh_mask.nc` adds its masks and points.
signature:
  - variables: [nav_lat, tn]
  - variables: [nav_lat, sshn]
  - variables: [nav_lat, a_i]
  - variables: [neos, sn]
  - variables: [nav_lat, nav_lon]
    dimensions: [deptht]
  - attributes: [DOMAIN_position_first]
file_count: DOMAIN_number_total
dimensions:
  x: {start: "DOMAIN_position_first[0]", size: "DOMAIN_size_global[0]", counted_from: 1}
  y: {start: "DOMAIN_position_first[1]", size: "DOMAIN_size_global[1]", counted_from: 1}
  numcat: category
date: {yyyymmdd: ndastp, hhmm: ntime, elapsed_days: adatrj, ends_day: true}
variables:
  # The leapfrog scheme restarts from "now" and "before", and the Runge-Kutta scheme from "now" and ssha.
  tn: {time_levels: [tb], aliases: [thetao, votemper, toce, thetao_con, toce_con]}
  sn: {time_levels: [sb], aliases: [so, vosaline, soce, so_abs, soce_abs]}
  un: {time_levels: [ub], aliases: [uo, vozocrtx, uoce]}
  vn: {time_levels: [vb], aliases: [vo, vomecrty, voce]}
  sshn: {time_levels: [sshb, ssha, sshb_e, sshbb_e], aliases: [zos, sossheig, ssh]}
  # NEMO 5 resets the depth mean of the velocity to these. e3u_0 and e3v_0 are in mesh_mask.nc.
  uu_n: &mean_u {follows: {depth_mean: [un, e3u_0]}}
  vv_n: &mean_v {follows: {depth_mean: [vn, e3v_0]}}
  'ub*_e': *mean_u
  'vb*_e': *mean_v
  # NEMO 4 reads the layers' thickness, if its free surface is not linear.
  e3t_n: {time_levels: [e3t_b], follows: {stretched_by: [sshn, tn]}}
  # SI3 holds amounts per area of the cell.
  v_i: {follows: {proportional_to: a_i}, new: 0.5}
  v_s: &per_area {follows: {proportional_to: a_i}}
  oa_i: *per_area
  '[av]_i[pl]': *per_area
  sv_i: &per_volume {follows: {proportional_to: v_i}}
  'szv_i_l*': *per_volume
  'e_i_l*': *per_volume
  'e_s_l*': {follows: {proportional_to: v_s}}
increment:
  differences: {bckint: tn, bckins: sn, bckinu: un, bckinv: vn, bckineta: sshn}
  dates: [time, z_inc_dateb, z_inc_datef]
cases:
  # A restart gives only the positions of T points.
  - signature: [{variables: [tn]}, {variables: [sshn]}, {variables: [a_i]}]
    arakawa: C
    derived: [rhop, hdivn, hdivb, rotn, rotb, e3t_n, fse3t_n, fse3t_b, uu_n, vv_n, '[uv]b*_e', '[uv]b2_b', '[uv]n_bf',
              'ss[uvtsh]_m', e3t_m, 'e_[is]_l*', 'szv_i_l*']
  - signature: {values: {neos: -1}}
    variables:
      tn: {attributes: {standard_name: sea_water_conservative_temperature, units: degC}}
      sn: {attributes: {standard_name: sea_water_absolute_salinity, units: g kg-1}}
names:
  levels: ['gdep(t|u|v|w)(_0|_1d)?', nav_lev]
  depths: ['gdep(t|u|v|w).*', nav_lev]
  masks: ['(t|u|v)mask(util)?']
  static: ['(t|u|v|f)mask\w*', 'e(1|2)(t|u|v|f)', 'e3(t|u|v|w)_0', 'ff_(t|f)', 'gdep(t|u|v|w)\w*', nav_lev]
vectors: [[vozocrtx, vomecrty], [sozotaux, sometauy], [ssu, ssv], [tauuo, tauvo], [sivelu, sivelv]]
rotations: [[gcost, gsint]]
constraints:
  sums: [{of: a_i, within: [0, 1]}]
  contents: {a_i: [v_i, v_s, sv_i]}
  seawater: {temperature: tn, salinity: sn}
