defaults: [_plain, _self_]
members: 50
radius: 4.8
network: conv_vae_gyre
noise: 0.2
spread: 0.7
static_members: null
weight: null
lag: null
