# The ensemble square-root filter: one forecast for each member.
defaults: [_filter, _self_]
name: esrf
inflation: auto
spread: null              # the forecasts' own
