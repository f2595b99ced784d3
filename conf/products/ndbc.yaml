# The text files of the US National Data Buoy Center. A station's own file has no position, so its type gives lat and lon.
signature:
  attributes: {format: NDBC}
platform: STN
pressure: false
attributes:
  WDIR: {standard_name: wind_from_direction, units: degree}
  WSPD: {standard_name: wind_speed, units: m s-1}
  GST: {standard_name: wind_speed_of_gust, units: m s-1}
  WVHT: {standard_name: sea_surface_wave_significant_height, units: m}
  DPD: {standard_name: sea_surface_wave_period_at_variance_spectral_density_maximum, units: s}
  APD: {standard_name: sea_surface_wave_mean_period, units: s}
  MWD: {standard_name: sea_surface_wave_from_direction, units: degree}
  PRES: {standard_name: air_pressure_at_mean_sea_level, units: hPa}
  ATMP: {standard_name: air_temperature, units: degC}
  WTMP: {standard_name: sea_surface_temperature, units: degC}
  DEWP: {standard_name: dew_point_temperature, units: degC}
  TIDE: {units: ft}
  DEPTH: {units: m}
  OTMP: {standard_name: sea_water_temperature, units: degC}
  SAL: {standard_name: sea_water_practical_salinity}
