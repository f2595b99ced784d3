# Patched constructed analogs, from a plain autoencoder.
defaults: [pcanenoi_paper, _self_]
name: pcanenoi_ae
network: paper_ae
noise: 0.07
spread: 0.9
radius: 7
