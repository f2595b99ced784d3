# CICE: restarts, which have no positions, and history files, which give them theirs.
signature:
  - {dimensions: [ni, nj], variables: [aicen]}
  - {dimensions: [ni, nj], variables: [TLAT, TLON, tmask]}
date: {year: myear, month: mmonth, day: mday, seconds: msec}
dimensions:
  ni: x
  nj: y
  ncat: category
  nc: category
variables:
  aicen: {aliases: [aicen_d, aicen_h, aicen_m]}
  vicen: {aliases: [vicen_d, vicen_h, vicen_m], follows: {proportional_to: aicen}, new: 0.5}
  vsnon: {aliases: [vsnon_d, vsnon_h, vsnon_m], follows: {proportional_to: aicen}}
  uvel: {aliases: [uvel_d, uvel_h, uvel_m]}
  vvel: {aliases: [vvel_d, vvel_h, vvel_m]}
cases:
  - signature: {dimensions: [ncat], variables: [aicen]}
    arakawa: B
    static: [iceumask, icenmask, iceemask]
    derived: ['stress*', strocnxT, strocnyT]
    # Icepack keeps tracers at zero in an empty category, and stops at snow or ice that has no enthalpy.
    # New ice is level first-year ice at about -2 degC, by both the mushy and the BL99 thermodynamics.
    variables:
      Tsfcn: {follows: {tracer_of: aicen}, new: -1.8, empty: -1.8}
      'qice[0-9]*': {follows: {tracer_of: vicen}, new: -2.85e+8}
      'sice[0-9]*': {follows: {tracer_of: vicen}, new: 3.2}
      'qsno[0-9]*': {follows: {tracer_of: vsnon}, new: -1.115e+8}
      alvl: {follows: {tracer_of: aicen}, new: 1}
      vlvl: {follows: {tracer_of: vicen}, new: 1}
      FY: {follows: {tracer_of: aicen}, new: 1}
      iage: {follows: {tracer_of: vicen}}
      '[ahi]pnd': {follows: {tracer_of: aicen}}
names:
  angles: [anglet]
  static: [anglet, '(t|u)area']
vectors: [[siu, siv]]
constraints:
  bounds: {aicen: [0, 1], vicen: [0, null], vsnon: [0, null]}
  sums: [{of: aicen, total: aice, within: [0, 1]}]
  contents: {aicen: [vicen, vsnon]}
