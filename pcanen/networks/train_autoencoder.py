"""Moved to `pcanen.training`."""

from pcanen.training.autoencoder import train_autoencoder as train_autoencoder
