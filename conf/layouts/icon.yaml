# ICON's atmosphere: output, and restarts in one file. A restart has no positions, so give its grid file as `grid`.
signature:
  - dimensions: [cells, edges, verts]
  - {dimensions: [ncells], attributes: [grid_file_uri]}
grid_attributes: [grid_file_uri]
dimensions: {cells: cell, edges: cell, verts: cell, ncells: cell, ncells_2: cell, ncells_3: cell}
variables:
  # A restart holds only the current time level, under either name.
  vn: {aliases: [vn.TL1, vn.TL2], attributes: {standard_name: x_wind}}
  w: {aliases: [w.TL1, w.TL2]}
  rho: {aliases: [rho.TL1, rho.TL2]}
  theta_v: {aliases: [theta_v.TL1, theta_v.TL2]}
  exner: {aliases: [exner.TL1, exner.TL2]}
  qv: {aliases: [qv.TL1, qv.TL2]}
  qc: {aliases: [qc.TL1, qc.TL2]}
  qi: {aliases: [qi.TL1, qi.TL2]}
  exner_pr: {follows: exner}
cases:
  - signature: {dimensions: [cells, edges, verts]}
    analysed: [vn, w, rho, theta_v, exner, qv, qc, qi]
    derived: [vt]
  # The wind is stored as its component across each edge. This is a case, since NEMO's vn is another component.
  - signature: [{dimensions: [edges]}, {dimensions: [ncells]}]
    vectors: [[vn, ''], [vn.TL1, ''], [vn.TL2, '']]
rotations: [[zonal_normal_primal_edge, meridional_normal_primal_edge]]
