# The conv network as a plain autoencoder. With no KL term to squeeze it, it needs a tighter bottleneck.
defaults: [conv_vae, _self_]
variational: false
latents: 2
