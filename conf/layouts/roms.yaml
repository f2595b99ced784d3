# ROMS (Rutgers and UCLA) and CROCO: restart, history and average files.
signature:
  - dimensions: [eta_rho, xi_rho]
  - dimensions: [s_rho]
grid_attributes: [grd_file, grid_file]
file_count: partition[1]
dimensions:
  # A perfect restart holds the time levels of the baroclinic and the barotropic steps.
  two: {role: time_level, current: [nrhs, 1], counted_from: 1}
  three: {role: time_level, current: [kstp, 1], counted_from: 1}
  # UCLA ROMS and CROCO can write a file for each subdomain.
  xi_rho: {start: "partition[2]"}
  xi_u: {start: "partition[2]"}
  eta_rho: {start: "partition[3]"}
  eta_v: {start: "partition[3]"}
levels:
  s_rho:
    formula: ocean_s_coordinate_g1
    terms: {s: [sc_r, s_rho], C: [Cs_r, Cs_rho], depth_c: hc, depth: h, eta: zeta}
  s_w:
    formula: ocean_s_coordinate_g1
    terms: {s: [sc_w, s_w], C: Cs_w, depth_c: hc, depth: h, eta: zeta}
cases:
  - signature: [{values: {Vtransform: 2}}, {values: {VertCoordType: NEW}}]
    levels:
      s_rho: {formula: ocean_s_coordinate_g2}
      s_w: {formula: ocean_s_coordinate_g2}
  # UCLA ROMS has only the newer transform, and does not store its evenly spaced s.
  - signature: {attributes: [SRCS, Cs_r, git_version]}
    levels:
      s_rho: {formula: ocean_s_coordinate_g2, terms: {s: [sc_r, even_centres]}}
      s_w: {formula: ocean_s_coordinate_g2, terms: {s: [sc_w, even_faces]}}
  - signature: {variables: [ocean_time], dimensions: [time]}
    variables:
      ocean_time: {attributes: {axis: T}}
  - signature: [{values: {type: .*restart.*}}, {dimensions: [two]}, {dimensions: [three]}]
    time_step: dt  # UCLA ROMS and CROCO restart exactly from two records that are one step apart
    derived: [rho, w, omega, AKv, AKt, AKs, rzeta, rubar, rvbar, ru, rv, DU_avg2, DV_avg2, DU_avg_bak, DV_avg_bak]
names:
  x: ['xi(_.*)?']
  y: ['eta(_.*)?']
  vertical: ['s_(rho|w)']
  masks: ['mask_(rho|u|v|psi)']
  angles: [angle]
  elevations: ['z_(rho|r|w|u|v)']
  static: [pm, pn, angle, 'z_(rho|r|w)', '(x|y)_(rho|u|v|psi)']
vectors: [[sustr, svstr]]
constraints:
  seawater: {temperature: temp, salinity: salt}
