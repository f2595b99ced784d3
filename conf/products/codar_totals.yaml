# Total currents in CODAR's tabular format.
signature:
  attributes: {FileType: LLUV +tots}
lat: LATD
lon: LOND
error: {VELU: UQAL, VELV: VQAL}
missing: 999
attributes:
  VELU: {standard_name: surface_eastward_sea_water_velocity, units: cm/s}
  VELV: {standard_name: surface_northward_sea_water_velocity, units: cm/s}
qc:
  VFLG: {bad_bits: [0, 3, 5, 6, 7, 8]}
  PRIM: [1, 2]
