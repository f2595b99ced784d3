defaults:
  - _command
  - _self_

forecast: ???             # one long run of the model from the analysis: a file, a glob or a list
previous: ???             # the folder of that analysis, by method=emulated
library: null             # null is that of the analysis
network: null             # null is that of the analysis
forcing: null             # the fields that drove the run, for an emulator that was trained with them
quantiles: [0.1, 0.5, 0.9]
thresholds: null          # values whose chance of being passed is wanted, as in {rain:[1,10]}
figures: ${default:forecast.figures}   # draw maps/*.png
