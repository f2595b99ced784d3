# The serial ensemble square-root filter: one forecast for each member.
defaults: [_filter, _self_]
name: esrf
radius: 45
inflation: 1.04
