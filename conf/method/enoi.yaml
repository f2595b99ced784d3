# Ensemble optimal interpolation: static members from a library.
defaults: [_filter, _self_]
name: enoi
selection: leading        # the library's leading patterns; or draw, for states at random
lag: auto                 # differences between states this many apart; null for states; auto if slow changes fill them
band: null                # or [short, long]: the mean of `short` states less that of the `long` around them
seasonal: false           # remove the annual cycle from a library with dates
source: null              # in place of the library's members: another preset's name, or your own as module.name
source_settings: null     # that source's own
