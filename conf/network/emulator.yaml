# Predicts how a state changes in one step of the library. A null is chosen to suit the library.
kind: emulator
design: null            # multigrid on a plane or a globe; dilated on a line, or if one of its own settings is given
lag: 1                  # steps of the library that one pass of the network spans
interval: null          # the time between states; null reads it from the library's times
stride: null            # cells along each axis that make one site
width: null
noise: 0.05             # white noise on the input, as a share of one step's change
window: null            # cells along each axis of a training window
batch: null
steps: null             # null takes up to about 20 minutes on one core
learning_rate: 4e-3
validation: 0.05        # the share of the pairs held out, from the end
checkpoints: 12
patterns: 40            # pairs of states kept with the weights, for cold starts and static members

# The multigrid design's own
blocks: null            # on the finest level
levels: null            # coarser ones, each of half the resolution
multiscale_noise: null  # more noise, on cells 1, 2, 4, ... apart; null is [0.07, 0.07, 0.04]

# The dilated design's own
dilations: null         # the gap between the taps of each gated block, in sites
wavelength: auto        # on a ring, longer waves get the coarse network; auto looks for a cliff in the spectrum
coarse: {width: 32, sizes: [5, 5, 3, 3, 3, 1]}
lines: {stride: 4, width: 48, dilations: [1, 1, 2, 1]}
planes: {stride: 3, width: 32, dilations: [1, 2, 1]}
