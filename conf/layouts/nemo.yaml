# NEMO: restarts, whole or one for each subdomain, and XIOS output. `grid: mesh_mask.nc` adds its masks and points.
signature:
  - variables: [nav_lat, tn]
  - variables: [nav_lat, sshn]
  - variables: [neos, sn]
  - variables: [nav_lat, nav_lon]
    dimensions: [deptht]
  - attributes: [DOMAIN_position_first]
file_count: DOMAIN_number_total
dimensions:
  x: {start: "DOMAIN_position_first[0]"}
  y: {start: "DOMAIN_position_first[1]"}
variables:
  # The leapfrog scheme restarts from "now" and "before".
  tn: {time_levels: [tb], aliases: [thetao, votemper, toce, thetao_con, toce_con]}
  sn: {time_levels: [sb], aliases: [so, vosaline, soce, so_abs, soce_abs]}
  un: {time_levels: [ub], aliases: [uo, vozocrtx, uoce]}
  vn: {time_levels: [vb], aliases: [vo, vomecrty, voce]}
  sshn: {time_levels: [sshb], aliases: [zos, sossheig, ssh]}
cases:
  # A restart gives only the positions of T points.
  - signature: [{variables: [tn]}, {variables: [sshn]}]
    arakawa: C
    derived: [rhop, hdivn, hdivb, rotn, rotb, e3t_n, e3t_b, fse3t_n, fse3t_b]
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
