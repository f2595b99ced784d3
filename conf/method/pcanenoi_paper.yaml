# Patched constructed analogs, from the paper's VAE.
defaults: [pcanenoi, _self_]
name: pcanenoi_paper
network: paper_vae
patches: null
noise: 0.07
spread: 0.9
radius: 6
