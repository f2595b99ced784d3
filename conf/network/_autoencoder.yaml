# What all autoencoders share.
validation: 0.2         # the share held out: the last trajectories, or else the last stretch of time
seasonal: false         # remove the annual cycle, from a library with dates
checkpoints: 16
noise_power: 0          # a VAE's latents end up in units of their posterior deviations to this power
start: null             # a network of the same architecture to train further, by name or path
