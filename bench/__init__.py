"""Measurements of speed and accuracy. `make bench` runs the first; docs/accuracy.md has the commands for the second."""
