# The paper's plain autoencoder.
defaults: [paper_vae, _self_]
variational: false
decoder: transposed
patches: 16
steps: 20000
batch: 64
checkpoints: 10
