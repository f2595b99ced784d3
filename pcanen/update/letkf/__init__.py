"""The local update: a small Kalman problem in member space at every few columns, interpolated between them.

Its stages are `observe`, the members at the observations; the weights; and weights times members. `update`
runs the last two a tile at a time. Tiles go to the current Dask client, if there is one.
"""

from pcanen.update.letkf.analysis import Updated, update
from pcanen.update.letkf.client import cluster
from pcanen.update.letkf.evidence import Evidence
from pcanen.update.letkf.seen import Seen, observe
from pcanen.update.letkf.settings import checked_stride, choose
from pcanen.update.letkf.sites import AtSites, at_sites, degrees_of_freedom

__all__ = [
    "AtSites",
    "Evidence",
    "Seen",
    "Updated",
    "at_sites",
    "checked_stride",
    "choose",
    "cluster",
    "degrees_of_freedom",
    "observe",
    "update",
]
