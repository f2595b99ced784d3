network: conv_vae_gyre
patches: null
members: 50
noise: 0.7
radius: 4.8
spread: 1.0
