# IODA files of sea surface temperature. JEDI's converter writes PreQC as 5 less GHRSST's quality_level.
product: ioda
signature:
  attributes: {ioda_observed: "^sea_?[sS]urface\\w*[tT]emperature$"}
  columns: ["sea_?surface_?(skin_?)?temperature"]
qc:
  "PreQC/{value}": [0, 1]
