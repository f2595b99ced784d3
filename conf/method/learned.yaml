# Members from a network's model of the forecast's errors. Null takes what the network was trained with.
defaults: [_filter, _self_]
name: learned
network: learned
radius: null
spread: null              # the network gives the spread
