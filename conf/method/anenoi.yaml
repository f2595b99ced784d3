# Analog EnOI: the forecast's nearest neighbours in a library.
defaults: [_filter, _self_]
name: anenoi
seasonal: false           # remove the annual cycle from a library with dates
