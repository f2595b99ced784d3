# The shipped layout knows Veros's files. Only the equation of state is a choice of this set-up: eq_of_state_type 3.
base: veros
constraints:
  seawater:
    equation_of_state:
      thermal_expansion: 1.67e-4
      haline_contraction: 7.8e-4
      cabbeling: 1.0e-5
      thermobaricity: 1.105e-4
      reference_temperature: 9.85
# Veros counts time from the start of the run. With a date for that, the report shows dates.
variables:
  time: {attributes: {units: seconds since 2000-01-01}}
  Time: {attributes: {units: days since 2000-01-01}}
