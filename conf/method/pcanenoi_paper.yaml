# Patched constructed analogs, from the paper's VAE.
defaults: [pcanenoi, _self_]
name: pcanenoi_paper
noise: null               # 0.36 for a network that has a noise_power, like the shipped one; else 0.07
