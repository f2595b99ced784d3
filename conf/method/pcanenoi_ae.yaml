# Patched constructed analogs, from a plain autoencoder.
defaults: [pcanenoi_paper, _self_]
name: pcanenoi_ae
noise: 0.07
