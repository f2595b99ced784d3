# Ensemble optimal interpolation: a fixed draw from a library.
defaults: [_filter, _self_]
name: enoi
radius: 24
spread: 0.43              # the paper's f, or auto
seasonal: false           # remove the annual cycle from a library with dates
selection: draw           # or leading: the whole library's leading patterns
lag: null                 # differences between states this many apart, in place of states; or auto
band: null                # or [short, long]: the mean of `short` states less that of the `long` around them
source: null              # in place of the library's members: another preset's name, or your own as module.name
source_settings: null     # that source's own
