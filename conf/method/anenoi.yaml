# Analog EnOI: the forecast's nearest neighbours in a library.
defaults: [enoi, _self_]
name: anenoi
radius: 23
spread: 0.69
