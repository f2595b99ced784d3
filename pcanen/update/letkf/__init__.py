"""The local update, an LETKF: a small Kalman problem in member space at every few columns, interpolated between them.

Its stages are the weights at the nodes, and weights times members. Both run a tile at a time, on the current Dask
client if there is one.
"""
