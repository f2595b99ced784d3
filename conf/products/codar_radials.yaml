# Radial currents in CODAR's tabular format. VELO = u sin(HEAD) + v cos(HEAD) is positive toward the radar.
signature:
  attributes: {FileType: LLUV +rdls}
lat: LATD
lon: LOND
platform: site
bearing: HEAD             # WERA's files lack it, and have BEAR
error: [ETMP, EACC]       # the deviation of the velocities that were merged in time, or WERA's accuracy
missing: 999
attributes:
  VELO: {standard_name: radial_sea_water_velocity_toward_instrument, units: cm/s}
  BEAR: {standard_name: direction_of_radial_vector_away_from_instrument}
  ETMP: {units: cm/s}
  EACC: {units: cm/s}
qc:
  VFLG: {bad_bits: [0, 3, 5, 6, 7, 8]}    # deleted, unsolved, too fast, invalid, outside the valid area, unresolved
  PRIM: [1, 2]                            # QARTOD's summary, where it was added
