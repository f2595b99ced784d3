# The shipped layout knows Veros's files. This adds what the set-up chose.
base: veros
constraints:
  seawater:
    equation_of_state:  # eq_of_state_type 3
      thermal_expansion: 1.67e-4
      haline_contraction: 7.8e-4
      cabbeling: 1.0e-5
      thermobaricity: 1.105e-4
      reference_temperature: 9.85
variables:
  # With enable_streamfunction, psi is a volume transport. Without it, Veros keeps the surface pressure there.
  psi: {attributes: {units: m^3/s}}
  # Veros counts time from the start of the run. With a date for that, the report shows dates.
  time: {attributes: {units: seconds since 2000-01-01}}
  Time: {attributes: {units: days since 2000-01-01}}
