# One forecast, with last cycle's members moved by an emulator of the archive, and a share of static ones.
defaults: [_filter, _self_]
name: emulated
network: null             # a shipped name, a path, or in Python any cheap model; a built-in model brings its own
passes: null              # of the network in a cycle; null follows the times
dt: null                  # a cycle's length, for a cheap model; null follows the times
members: 36               # that move
smoothing: auto           # the share of their shortest wave that they lose in a cycle
correct_mean: auto        # add their mean less their mean's forecast; auto as far as the innovations bear it out
radius: null              # six cells
spread: auto              # or null, to trust the members' own spread and `inflation`
weight: auto              # the static members' share of the covariance, from 0 to 1
static_members: 100
lag: auto                 # the static members are differences between states this many apart; null for states
seasonal: false           # remove the annual cycle from them
outlier_threshold: 5      # these three are as in `analyze`, since the preset is meant for real observations
merge: true
update: auto
