# BUFR, under ecCodes's names. Only the elements here are read.
signature:
  attributes: {format: BUFR}
depth: depthBelowWaterSurface
profile: [time]
attributes:
  pressure: {standard_name: air_pressure, units: Pa}
  depthBelowWaterSurface: {units: m}
  waterPressure: {standard_name: sea_water_pressure, units: Pa}
  elevation: {units: m}
  airTemperature: &temperature {standard_name: air_temperature, units: K}
  airTemperatureAt2M: *temperature
  dewpointTemperature: &dew_point {standard_name: dew_point_temperature, units: K}
  dewpointTemperatureAt2M: *dew_point
  relativeHumidity: {standard_name: relative_humidity, units: "%"}
  specificHumidity: {standard_name: specific_humidity, units: kg kg-1}
  windSpeed: &speed {standard_name: wind_speed, units: m s-1}
  windSpeedAt10M: *speed
  windDirection: &direction {standard_name: wind_from_direction, units: degree}
  windDirectionAt10M: *direction
  nonCoordinatePressure: {standard_name: surface_air_pressure, units: Pa}
  pressureReducedToMeanSeaLevel: {standard_name: air_pressure_at_mean_sea_level, units: Pa}
  totalSnowDepth: {standard_name: surface_snow_thickness, units: m}
  oceanographicWaterTemperature: {standard_name: sea_water_temperature, units: K}
  seaSurfaceTemperature: {standard_name: sea_surface_temperature, units: K}
  salinity: {standard_name: sea_water_practical_salinity}
  significantWaveHeight: {standard_name: sea_surface_wave_significant_height, units: m}
