network: conv_vae_gyre
patches: null
members: 50
noise: 0.2
radius: 4.8
spread: 0.7
