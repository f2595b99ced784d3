"""Grids, and what is laid over them: observations, localization, patches and scales."""
