"""Hydra configuration: every default of the presets and commands."""
