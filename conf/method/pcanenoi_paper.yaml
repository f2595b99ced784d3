# Patched constructed analogs, from the paper's VAE.
defaults: [pcanenoi, _self_]
name: pcanenoi_paper
network: paper_vae
patches: null
noise: null               # 0.5 for a network that has a noise_power, like the shipped one; else 0.07
spread: 1.0
radius: 3.3
