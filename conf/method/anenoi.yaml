# Analog EnOI: the forecast's nearest neighbours in a library.
defaults: [enoi, _self_]
name: anenoi
radius: 32
spread: 0.6
