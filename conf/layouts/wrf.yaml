# WRF (ARW): wrfinput, wrfout and wrfrst, whole or one for each patch.
signature:
  - dimensions: [south_north, west_east]
  - dimensions: [bottom_top]
dimensions:
  west_east: {start: WEST-EAST_PATCH_START_UNSTAG}
  west_east_stag: {start: WEST-EAST_PATCH_START_STAG}
  south_north: {start: SOUTH-NORTH_PATCH_START_UNSTAG}
  south_north_stag: {start: SOUTH-NORTH_PATCH_START_STAG}
variables:
  # A restart has two time levels of each, of which the second is current.
  U_2: {time_levels: [U_1], aliases: [U]}
  V_2: {time_levels: [V_1], aliases: [V]}
  W_2: {time_levels: [W_1], aliases: [W]}
  PH_2: {time_levels: [PH_1], aliases: [PH]}
  MU_2: {time_levels: [MU_1], aliases: [MU]}
  T_2: {time_levels: [T_1], aliases: [T]}
  # From version 4 the model starts from THM, and T is only a diagnostic.
  THM_2: {time_levels: [THM_1], aliases: [THM], follows: T}
  # From a restart, the model takes its first step with the density and the pressure that it finds.
  AL: {follows: {inverse_density: [MU_2, PH_2, ALB, MUB, PHB, C1H, C2H]}}
  P: {follows: {gas_pressure: [THM_2, AL, ALB, PB, QVAPOR]}}
increment:
  differences: {U_IAU: U, V_IAU: V, W_IAU: W, T_IAU: T, PH_IAU: PH, MU_IAU: MU, P_IAU: P,
                QV_IAU: QVAPOR, QC_IAU: QCLOUD, QR_IAU: QRAIN, QI_IAU: QICE, QS_IAU: QSNOW, QG_IAU: QGRAUP}
  attributes: [FieldType, MemoryOrder, stagger]
levels:
  bottom_top: &levels
    - {formula: geopotential, terms: {base: PHB, perturbation: [PH_2, PH]}}
    - {formula: pressure, terms: {base: PB, perturbation: P}}
  bottom_top_stag: *levels
cases:
  - signature: {values: {USE_THETA_M: 1}}
    variables:
      THM_2: {follows: {moist_potential_temperature: [T, QVAPOR]}}
      P: {follows: {gas_pressure: [THM_2, AL, ALB, PB]}}
  - signature: {variables: [U_2]}
    derived: [AL, ALT, P_HYD, P_HYD_W, RHO, MUT, MUU, MUV, WW, PHP]
  - signature: {attributes: [MAP_PROJ]}
    projected: true
  # For a file that has lost its XLAT and XLONG.
  - signature: {attributes: [MAP_PROJ, CEN_LAT, CEN_LON, DX, DY, TRUELAT1, STAND_LON], values: {MAP_PROJ: 1}}
    projection:
      crs: {proj: lcc, lat_1: TRUELAT1, lat_2: [TRUELAT2, TRUELAT1], lat_0: CEN_LAT, lon_0: STAND_LON, R: 6370000}
      x: &x {dimension: west_east, step: DX}
      y: &y {dimension: south_north, step: DY}
      anchor: [CEN_LAT, CEN_LON]
  - signature: {attributes: [MAP_PROJ, CEN_LAT, CEN_LON, DX, DY, TRUELAT1, STAND_LON], values: {MAP_PROJ: 3}}
    projection:
      crs: {proj: merc, lat_ts: TRUELAT1, lon_0: STAND_LON, R: 6370000}
      x: *x
      y: *y
      anchor: [CEN_LAT, CEN_LON]
names:
  x: ['west_east.*']
  y: ['south_north.*']
  vertical: ['bottom_top.*']
  codes: [ivgtyp, isltyp, lu_index]
  static: ['(land|lake)mask', xland, 'mapfac_\w+', '(cos|sin)alpha', phb, pb, mub]
  accumulated: ['(i_)?rain(n?c|sh)', '(snow|graupel|hail)nc', '(prec|snow)_acc_n?c', '(sf|ud)roff', sfcevp, potevp,
                '(i_)?ac[sl]w(up|dn)[tb]c?', 'ac(hfx|lhf|grdflx|snow|snom|runoff)']
rotations: [[cosalpha, sinalpha]]
constraints:
  codes: [LU_INDEX, IVGTYP, ISLTYP]
