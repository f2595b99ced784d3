# Patched constructed analogs, from the paper's VAE.
defaults: [pcanenoi, _self_]
name: pcanenoi_paper
network: paper_vae
patches: null
noise: 0.05
spread: 1.0
