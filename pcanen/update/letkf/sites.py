"""The analysis at the observations' own sites only, which costs little and needs no fields."""

import math
from typing import NamedTuple

import numpy as np

from pcanen.arrays import Array
from pcanen.geometry.localization import Localization
from pcanen.update.letkf.evidence import Evidence, pooled
from pcanen.update.letkf.lattice import Nodes
from pcanen.update.letkf.taper import Taper
from pcanen.update.letkf.weights import node_values, weights_at

_WEIGHT_BYTES = 2**26
_SAMPLE = 300


class AtSites(NamedTuple):
    """The analysis less the forecast, and its error variance, at some observations."""

    increment: Array
    variance: Array


def at_sites(
    evidence: Evidence,
    localization: Localization,
    rows: Array,
    groups: Array | None = None,
    radius: float | None = None,
    stride: int | None = None,
) -> AtSites:
    """The one-scale analysis at the observations `rows`, each a node of its own.

    Args:
        groups: a whole number for every observation. Each row is analysed without those of its own group.
        radius: in place of the localization's.
        stride: as in `update`, 1 gives every observation its own taper.
    """
    rows = np.arange(len(evidence))[rows]
    increment, variance = np.zeros((2, len(rows)))
    if not len(rows):
        return AtSites(increment, variance)
    grid, sites = localization.grid, evidence.sites
    taper = Taper.of(localization, radius)
    pools = pooled(evidence, grid, taper, exact=stride == 1, groups=groups)
    count = math.ceil(8 * node_values(pools.members, symmetric=False) * len(rows) / _WEIGHT_BYTES)
    for part in np.array_split(np.argsort(sites.positions[rows, 0], kind="stable"), count):
        own = rows[part]
        nodes = Nodes.at(sites.positions[own], sites.levels[own])
        left_out = None if groups is None else groups[own]
        weights = weights_at(nodes, pools, taper, np.float64, symmetric=False, groups=left_out)
        seen = np.ascontiguousarray(evidence.seen[:, None, own], np.float64)
        analysis = weights.times(seen, np.arange(len(own)), keep_members=False)
        increment[part], variance[part] = analysis.increment[0], analysis.spread[0] ** 2
    return AtSites(increment, variance)


def degrees_of_freedom(evidence: Evidence, localization: Localization) -> float:
    """The trace of HK: the sum over observations of the analysis's variance there over their own.

    With many observations it is estimated from a sample of them.
    """
    count = len(evidence)
    rows = np.arange(count)
    if count > _SAMPLE:  # steps of the golden ratio are evenly spread, and in tune with no period in a table
        rows = (np.arange(_SAMPLE) * (math.sqrt(5) - 1) / 2 % 1 * count).astype(np.intp)
    shares = at_sites(evidence, localization, rows).variance / evidence.variance[rows]
    return float(shares.sum() * count / max(len(rows), 1))
