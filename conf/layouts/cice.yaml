# CICE: restarts, which have no positions, and history files, which give them theirs.
signature:
  - {dimensions: [ni, nj], variables: [aicen]}
  - {dimensions: [ni, nj], variables: [TLAT, TLON, tmask]}
dimensions:
  ni: x
  nj: y
  ncat: category
  nc: category
variables:
  aicen: {aliases: [aicen_d, aicen_h, aicen_m]}
  vicen: {aliases: [vicen_d, vicen_h, vicen_m]}
  vsnon: {aliases: [vsnon_d, vsnon_h, vsnon_m]}
  uvel: {aliases: [uvel_d, uvel_h, uvel_m]}
  vvel: {aliases: [vvel_d, vvel_h, vvel_m]}
cases:
  - signature: {dimensions: [ncat], variables: [aicen]}
    arakawa: B
    static: [iceumask, icenmask, iceemask]
    derived: [stressp_1, stressp_2, stressp_3, stressp_4, stressm_1, stressm_2, stressm_3, stressm_4,
              stress12_1, stress12_2, stress12_3, stress12_4, strocnxT, strocnyT]
names:
  angles: [anglet]
  static: [anglet, '(t|u)area']
vectors: [[siu, siv]]
constraints:
  bounds: {aicen: [0, 1], vicen: [0, null], vsnon: [0, null]}
  sums: [{of: aicen, total: aice, within: [0, 1]}]
  contents: {aicen: [vicen, vsnon]}
