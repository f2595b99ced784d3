defaults: [_plain, _self_]
radius: 7
network: paper_ae
spread: 0.9
static_members: null
weight: null
lag: null
