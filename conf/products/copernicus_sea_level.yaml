# Along-track sea level (level 3) from Copernicus Marine, made by DUACS.
# The height is adt, or else sla plus mdt. A file with neither is compared with the model less the library's mean.
signature:
  columns: ["(sla|adt)_(un)?filtered"]
prefer: [sla_filtered, adt_filtered, sla_unfiltered, adt_unfiltered]
platform: "{platform}"
