# Sea level from SWOT's KaRIn, level 2. The producer leaves the crossover calibration for the user to add.
signature:
  columns: ["ssha_karin(_2)?"]
prefer: [ssha_karin_2, ssha_karin]
add: {ssha_karin: height_cor_xover, ssha_karin_2: height_cor_xover}
error: {ssha_karin: ssh_karin_uncert, ssha_karin_2: ssh_karin_uncert}
qc:
  "{value}_qual": [0]
  height_cor_xover_qual: [0]
