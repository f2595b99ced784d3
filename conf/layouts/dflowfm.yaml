# D-Flow FM: restarts, one for each subdomain of the mesh.
signature:
  dimensions: [nFlowElem]
  variables: [s1]
dimensions:
  nFlowElem: {role: cell, index: FlowElemGlobalNr, owner: FlowElemDomain}
variables:
  s1: {time_levels: [s0]}
  unorm: {time_levels: [u0]}
static: [FlowElem_bl, czs, bl_bnd, s0_bnd, s1_bnd]
derived: [taus, squ, q1, qa]
