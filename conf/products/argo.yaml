# Argo profiles: the floats' own files, and the tables that ERDDAP and argopy make of them.
signature:
  columns: [pres|pres_adjusted, juld|cycle_number|platform_number]
attributes:
  pres: &pressure {standard_name: sea_water_pressure, units: dbar}
  pres_adjusted: *pressure
  temp: &temperature {standard_name: sea_water_temperature}
  temp_adjusted: *temperature
  "*_qc": {conventions: Argo reference table 2}
profile: [cycle_number, direction]
without_error_sd: >-
  Argo's errors are its sensors' alone, far below what a grid can resolve;
  set a floor, such as error_sd=0.2, or one for each variable
