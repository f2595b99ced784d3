defaults:
  - _command
  - _self_

file: ???                 # a forecast, a library or observations; `pcanen inspect FILE` is short for file=FILE
library: null             # with a forecast, its library: then the two are described as they would be analysed
layout: null              # a shipped layout such as roms, a YAML file, or a mapping; null goes by the files
variables: null           # a list; null is all that would be analysed
decimal: null             # point or comma, for a CSV file that could be read either way
write: null               # a YAML file to write the description that was used to, so that it can be edited
