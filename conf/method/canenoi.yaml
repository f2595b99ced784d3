# Constructed analogs of the whole state at once.
defaults: [pcanenoi, _self_]
name: canenoi
patches: 1
shift: false
