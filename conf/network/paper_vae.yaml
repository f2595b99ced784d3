# The paper's VAE, for patches of one size.
defaults: [_autoencoder, _self_]
kind: paper
variational: true
patches: 8              # each patch is this fraction of the grid: 1, 4, 8, 16 and 32 in the paper
decoder: convolutional  # or transposed: the appendix's decoders 1 and 2, or 3 and 4
error_unit: null        # errors count in the state's own units, as in the paper
steps: 35000
checkpoints: 14
batch: 96
learning_rate: 2e-3
noise_power: 0.5        # 0 is the paper's
