# Last cycle's members moved by an emulator of the library, beside one true forecast or a few.
defaults: [_filter, _self_]
name: emulated
network: null             # a shipped name, a path, or in Python any cheap model; a built-in model brings its own
forecasts: 1              # true ones; `analyze` counts those that it is given
members: 64               # that the emulator moves
passes: null              # of the network in a cycle; null follows the times
dt: null                  # a cycle's length, for a cheap model; null follows the times
smoothing: auto           # the share of their shortest wave that they lose in a cycle
correct_mean: auto        # add their mean less their mean's forecast; auto as far as the innovations bear it out
forcing_error: auto       # the share of the forcing's anomaly that is error, from 0 to 1; auto from the innovations
relaxation: 0.3
weight: auto              # the static members' share of the covariance, from 0 to 1
static_members: 100
lag: auto                 # the static members are differences between states this many apart; null for states
seasonal: false           # remove the annual cycle from them
