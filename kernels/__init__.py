"""Numba kernels: arrays in, arrays out. Callers check shapes and indices; the kernels do not."""
