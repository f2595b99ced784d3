# A convolutional VAE, for patches of any size. A setting is one value, or one for lines and one for planes.
defaults: [_autoencoder, _self_]
kind: conv
variational: true
stride: {1d: 8, 2d: 4}     # cells along each axis that make one latent site
latents: 4                 # at each site
encoder_width: {1d: 64, 2d: 32}
encoder_sizes: {1d: [3, 3, 3, 1, 1, 1], 2d: [3, 3, 1, 1]}  # kernel sizes: first layer, gated blocks, last layer
decoder_width: {1d: 40, 2d: 32}
decoder_sizes: {1d: [3, 3, 3, 3, 3, 1], 2d: [3, 3, 3, 1]}
window: {1d: 160, 2d: 32}  # cells along each axis of a training patch
error_unit: 0.3            # the error that costs half a nat, in deviations of the library; null for the state's units
steps: {1d: 49000, 2d: 3000}
batch: {1d: 48, 2d: 16}
learning_rate: 4e-3
checkpoints: 14
