# Patched constructed analogs, from the conv VAE, with a share of static members.
defaults: [_filter, _self_]
name: pcanenoi
network: null             # a shipped name or a path; with null, `analyze` trains one and `preset` takes the shipped one
patches: null             # the paper's p, along each axis; null for the size that the network trained on
noise: 0.7                # the paper's r_z
overlap: 0                # cells over which patches blend
shift: true               # move the cuts from member to member
memory_gb: 0.5            # members are decoded in chunks that fit this
static_members: 100       # from the library, or else from the states that the network keeps
weight: auto              # their share of the covariance; null for none
lag: auto                 # these two are as in `enoi`
seasonal: null
