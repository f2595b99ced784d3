# FV3 (UFS, SHiELD and GFDL's models): restarts and history, one file for each tile.
# A restart has no positions. Give `grid: grid_spec.tile*.nc`, or the supergrid, as in `grid: C96_grid.tile*.nc`.
signature:
  - {variables: [delp, phis], dimensions: [xaxis_1]}
  - {variables: [sphum], dimensions: [xaxis_1]}
  - {dimensions: [grid_xt, grid_yt], values: {grid_type: '.*mosaic'}}
arakawa: D
projected: true
dimensions:
  nxp: {role: x, supergrid: true}
  nyp: {role: y, supergrid: true}
variables:
  # A restart gives every variable the units "none".
  T: {aliases: [temp, tmp], attributes: {standard_name: air_temperature, units: K}}
  u: {attributes: {standard_name: x_wind, units: m s-1}}
  v: {attributes: {standard_name: y_wind, units: m s-1}}
  W: {aliases: [w, dzdt], attributes: {units: m s-1}}
  DZ: {aliases: [delz], attributes: {units: m}}
  delp: {aliases: [dpres], attributes: {units: Pa}}
  sphum: {aliases: [spfh], attributes: {standard_name: specific_humidity, units: kg kg-1}}
  phis: {attributes: {standard_name: surface_geopotential, units: m2 s-2}}
levels:
  zaxis_1: {formula: thickness, terms: {thickness: delp, top: [ak, 0]}}
static: [ak, bk]
cases:
  - signature: {dimensions: [xaxis_1]}
    derived: [ua, va, u_srf, v_srf]
  # These axes count cells, although their units are degrees.
  - signature: {values: {grid_type: '.*mosaic'}}
    variables:
      grid_xt: &column {attributes: {units: none, axis: X}}
      grid_x: *column
      grid_yt: &row {attributes: {units: none, axis: Y}}
      grid_y: *row
names:
  tile_files: ['(?<![a-z])(tile|face)_?\d+']
  x: ['xc?dim']
  y: ['yc?dim']
