# The I/O API files of CMAQ and its kin, whose projection is in global attributes.
signature:
  dimensions: [ROW, COL]
  attributes: [GDTYP, XORIG, YORIG, XCELL, YCELL]
dimensions: {TSTEP: time, LAY: vertical, ROW: y, COL: x}
cases:
  - signature: {values: {GDTYP: 1}}
    projection:
      crs: {proj: longlat}
      x: &x {dimension: COL, step: XCELL, edge: XORIG}
      y: &y {dimension: ROW, step: YCELL, edge: YORIG}
  - signature: {values: {GDTYP: 2}}
    projection:
      crs: {proj: lcc, lat_1: P_ALP, lat_2: P_BET, lon_0: P_GAM, lat_0: YCENT, R: 6370000}
      x: *x
      y: *y
      anchor: [YCENT, XCENT]
  - signature: {values: {GDTYP: 6}}
    projection:
      crs: {proj: stere, lat_0: 90, lat_ts: P_BET, lon_0: P_GAM, R: 6370000}
      x: *x
      y: *y
      anchor: [YCENT, XCENT]
  - signature: {values: {GDTYP: 6, P_ALP: -1}}
    projection:
      crs: {lat_0: -90}
  - signature: {values: {GDTYP: 7}}
    projection:
      crs: {proj: merc, lat_ts: P_ALP, lon_0: P_GAM, R: 6370000}
      x: *x
      y: *y
      anchor: [YCENT, XCENT]
