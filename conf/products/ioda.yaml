# JEDI's IODA files. Version 3 has names in camel case, and versions 1 and 2 have mostly CF's standard names.
signature:
  attributes: {ioda_observed: .}
error: "ObsError/{value}"
equivalents: "hofx0_*/{value}"
qc:
  "PreQC/{value}": [0]
time: [dateTime, datetime]
depth: [depthBelowWaterSurface]
elevation: [stationElevation]
platform: [stationIdentification]
attributes:
  waterTemperature: {standard_name: sea_water_temperature}
  waterPotentialTemperature: {standard_name: sea_water_potential_temperature}
  salinity: &practical {standard_name: sea_water_practical_salinity}
  sea_water_salinity: *practical
  seaSurfaceTemperature: {standard_name: sea_surface_temperature}
  seaSurfaceSkinTemperature: {standard_name: sea_surface_skin_temperature}
  seaSurfaceSalinity: &surface_salinity {standard_name: sea_surface_salinity, long_name: practical salinity}
  sea_surface_salinity: *surface_salinity
  absoluteDynamicTopography: {standard_name: sea_surface_height_above_geoid}
  seaSurfaceHeightAnomaly: {standard_name: sea_surface_height_above_sea_level}
  seaIceFraction: {standard_name: sea_ice_area_fraction}
  seaIceFreeboard: {standard_name: sea_ice_freeboard}
  iceThickness: {standard_name: sea_ice_thickness}
  waterZonalVelocity: {standard_name: eastward_sea_water_velocity}
  waterMeridionalVelocity: {standard_name: northward_sea_water_velocity}
  waterSurfaceZonalVelocity: {standard_name: surface_eastward_sea_water_velocity}
  waterSurfaceMeridionalVelocity: {standard_name: surface_northward_sea_water_velocity}
  waveHeightSignificant: {standard_name: sea_surface_wave_significant_height}
  airTemperature: {standard_name: air_temperature}
  virtualTemperature: {standard_name: virtual_temperature}
  specificHumidity: &humidity {standard_name: specific_humidity}
  specific_humidity: *humidity
  relativeHumidity: {standard_name: relative_humidity}
  windEastward: {standard_name: eastward_wind}
  windNorthward: {standard_name: northward_wind}
  stationPressure: {standard_name: surface_air_pressure}
  totalSnowDepth: {standard_name: surface_snow_thickness}
