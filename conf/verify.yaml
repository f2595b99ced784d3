defaults:
  - _command
  - _self_

forecast: ???             # files or a folder of days; `pcanen verify DAYS` is short for forecast=DAYS
observations: null        # with neither this nor truth, a folder of days is scored by its own innovations
truth: null               # states on the forecast's grid, or a folder of days
reference: null           # another run, to be compared with this one
initial: null             # the states that the forecasts started from, for persistence
regions: null             # boxes by name, as in {tropics:{lat:[-20,20]}}
lead: null                # the lead time of every record, as in 24h; null goes by the files
skip: ${default:verify.skip}   # how many of the first starts are spin-up
window: null              # how far from a valid time an observation may be; null is half the time between them
library: null             # only for observations that are anomalies from its mean, or to place a restart's cells
layout: null              # this and the rest are as for analyze
variables: null
periodic: null
decimal: null
error_sd: null
