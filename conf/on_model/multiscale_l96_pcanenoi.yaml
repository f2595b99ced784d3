defaults: [_plain, _self_]
radius: 7
network: conv_vae
patches: 4
spread: 0.85
static_members: null
weight: null
lag: null
