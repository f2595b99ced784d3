# Sea surface temperature in GHRSST's format, levels 2P to 4. _quality.yaml has its quality_level.
signature:
  columns: [sea_surface_temperature|analysed_sst, sses_bias|sses_standard_deviation|sst_dtime|analysis_error]
subtract: {sea_surface_temperature: sses_bias}
error: {sea_surface_temperature: sses_standard_deviation, analysed_sst: analysis_error}
time_offset: sst_dtime
qc: {l2p_flags: any, mask: any}       # quality_level sums up the bits of l2p_flags
