# DART's obs_seq. By default DART too uses the rows whose incoming quality mark is at most 3.
signature:
  attributes: {format: obs_seq}
qc:
  qc: {max: 3}
attributes:
  pressure: {standard_name: air_pressure, units: Pa}
  height: {standard_name: altitude, units: m}
  depth: {units: m}
  elevation: {units: m}
