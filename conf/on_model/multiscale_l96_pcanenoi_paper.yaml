defaults: [_plain, _self_]
radius: 4.6
network: paper_vae
spread: 0.87
static_members: null
weight: null
lag: null
