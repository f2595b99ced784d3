# A convolutional VAE, for patches of any size. A null takes its value from `lines` or `planes`, by the grid.
defaults: [_autoencoder, _self_]
kind: conv
variational: true
stride: null              # cells along each axis that make one latent site
latents: null             # at each site
encoder_width: null
encoder_sizes: null       # kernel sizes: the first layer, each gated block, the last layer
decoder_width: null
decoder_sizes: null
window: null              # cells along each axis of a training patch
steps: null
batch: null
error_unit: 0.3           # the error that costs half a nat, in deviations of the library
noise_power: null
learning_rate: 4e-3
checkpoints: 14
lines:
  stride: 8
  latents: 4
  encoder_width: 64
  encoder_sizes: [3, 3, 3, 1, 1, 1]
  decoder_width: 40
  decoder_sizes: [3, 3, 3, 3, 3, 1]
  window: 160
  steps: 56000
  batch: 48
  noise_power: 0.75
planes:
  stride: 4
  latents: 4
  encoder_width: 32
  encoder_sizes: [3, 3, 1, 1]
  decoder_width: 32
  decoder_sizes: [3, 3, 3, 1]
  window: 32
  steps: 1400
  batch: 16
  noise_power: 0
