# Patched constructed analogs, from the conv VAE.
defaults: [_filter, _self_]
name: pcanenoi
network: conv_vae         # a shipped name or a path
patches: 4                # the paper's p, along each axis; null for the size that the network trained on
noise: 0.7                # the paper's r_z
spread: 0.85              # the paper's f, or auto
radius: 7
overlap: 0                # cells over which patches blend
shift: true               # move the cuts from member to member
memory_gb: 0.5            # members are decoded in chunks that fit this
static_members: null      # these four give it a static share, as `emulated` has; `analyze` turns that on
weight: null
lag: null
seasonal: null
