# FVCOM: restarts and history, on the sphere or in metres. Scalars are on nodes, and currents on elements.
signature:
  dimensions: [node, nele, siglay]
dimensions: {node: cell, nele: cell}
variables:
  zeta: {time_levels: [et]}
cases:
  - signature: {variables: [et]}
    analysed: [zeta, u, v, ua, va, temp, salinity]
    derived: [rho1, omega, ww, w]
constraints:
  seawater: {temperature: temp, salinity: salinity}
