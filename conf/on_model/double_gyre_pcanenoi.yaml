network: conv_vae_gyre
patches: null
radius: 4
spread: 1.0
