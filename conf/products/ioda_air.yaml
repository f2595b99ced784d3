# IODA files of the air. Their PreQC holds NCEP's quality marks, of which 0 to 3 are usable.
product: ioda
signature:
  attributes: {ioda_observed: .}
  columns: ["(air|virtual)_?temperature|specific_?humidity|wind(east|north)ward|(east|north)ward_wind|stationpressure|surface_pressure"]
qc:
  "PreQC/{value}": {min: 0, max: 3}
