# A few true forecasts, joined with members from any source.
defaults: [_filter, _self_]
name: hybrid
forecasts: 5
source: enoi              # a preset's name, your own as module.name, or in Python any callable
source_settings: null     # that preset's own, such as {lag: 16}
network: null             # for a source that has one
members: 50               # from the source
radius: null              # six cells
spread: auto              # or null, to trust the forecasts' own spread and `inflation`
weight: auto              # the source's share of the covariance, from 0 to 1
outlier_threshold: 5      # these three are as in `analyze`, since the preset is meant for real observations
merge: true
update: auto
