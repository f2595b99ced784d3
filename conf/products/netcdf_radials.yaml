# Radial currents in NetCDF, as the European and the American HF radar networks write them.
# CF's standard names give the velocity, its sign and its direction.
signature:
  standard_names: ["radial_sea_water_velocity_(away_from|toward)_instrument"]
error: [ETMP, etmp, temporal_quality, EACC, accuracy]
platform: ["{platform_code}", "{Site}"]
qc:
  VFLG: &vector_flag {bad_bits: [0, 3, 5, 6, 7, 8]}
  vector_flag: *vector_flag
  primary_flag_qc: [1, 2]
