# What all autoencoders share.
validation: 0.2         # the share held out: the last trajectories, or else the last stretch of time
seasonal: false         # remove the annual cycle, from a library with dates
checkpoints: 16
