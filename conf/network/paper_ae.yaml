# The paper's plain autoencoder.
defaults: [paper_vae, _self_]
variational: false
decoder: transposed
steps: 20000
