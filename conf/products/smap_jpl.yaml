# Sea surface salinity from SMAP, in JPL's level 2B swaths.
signature:
  columns: [smap_sss, row_time]
time: row_time
attributes:
  smap_sss: {standard_name: sea_surface_salinity}
units:
  row_time: "seconds since {REV_START_YEAR} day {REV_START_DAY_OF_YEAR}"
qc:
  quality_flag: {bad_bits: [0]}       # QUAL_FLAG_SSS_USEABLE is set where the salinity is not usable
