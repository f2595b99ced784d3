"""Moved to `pcanen.training`."""

from pcanen.training.train import train as train
