# Patched constructed analogs, from the paper's VAE.
defaults: [pcanenoi, _self_]
name: pcanenoi_paper
network: paper_vae
patches: null
noise: null               # 0.36 for a network that has a noise_power, like the shipped one; else 0.07
spread: 0.87
radius: 4.6
