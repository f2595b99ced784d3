# True forecasts, joined with members from any source.
defaults: [_filter, _self_]
name: hybrid
forecasts: 5
source: enoi              # a preset's name, your own as module.name, or in Python any callable
source_settings: null     # that preset's own, such as {lag: 16}
network: null             # for a source that has one
members: 50               # from the source
inflation: auto           # noise from the source makes up only what this cannot
weight: auto              # the source's share of the covariance, from 0 to 1
