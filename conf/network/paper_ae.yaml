# The paper's plain autoencoder.
defaults: [paper_vae, _self_]
variational: false
decoder: transposed
patches: 16
steps: 30000
