# Members from a network's model of the forecast's errors. Null takes what the network was trained with.
defaults: [_filter, _self_]
name: learned
network: learned
members: 40               # their noise has no sampling error nearby, so more gain nothing
radius: null
spread: null              # the network gives the spread
