# MPAS: restarts and history of the atmosphere, and the ocean's levels and currents.
signature:
  dimensions: [nCells, nVertLevels]
dimensions: {nCells: cell, nEdges: cell, nVertices: cell}
variables:
  zgrid: {attributes: {units: m, positive: up}}
  uReconstructZonal: {attributes: {standard_name: eastward_wind}}
  uReconstructMeridional: {attributes: {standard_name: northward_wind}}
levels:
  nVertLevels: {formula: thickness, terms: {thickness: layerThickness}}
cases:
  - signature: {variables: [u, angleEdge]}
    variables:
      u: {attributes: {standard_name: x_wind, units: m s-1}}
  # The model derives these from the analysed fields only with config_do_DAcycling = true.
  - signature: {variables: [theta_m, rho_zz]}
    analysed: [u, w, theta, rho, qv, qc, qr, qi, qs, qg]
    derived: [theta_m, rho_zz, ru, rw, rho_p, rtheta_p, exner, pressure_p, uReconstructZonal, uReconstructMeridional]
names:
  levels: [zgrid]
  angles: [angleEdge]
# The flow is stored as its component across each edge.
vectors: [[normalVelocity, '']]
