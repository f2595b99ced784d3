"""Cutting an ensemble into tiles, and working on them in one process or on Dask."""
