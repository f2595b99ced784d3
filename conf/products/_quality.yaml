# QC columns that a specification defines by their numbers. Each key is a pattern for the column's name.
# `good` is as in an observation type. It applies only if every value lies within `range`.

".*quality_level":        # GHRSST's data specification 2: 4 is acceptable and 5 is best
  range: [0, 5]
  good: {min: 4}
".*qa_value":             # Sentinel-5P TROPOMI: 0 is no data and 1 is full quality
  range: [0, 1]
  good: {min: 0.5}
".*wod_?(profile_?)?flag": # the World Ocean Database
  good: [0]
