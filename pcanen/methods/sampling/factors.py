"""The share of its increment that each cell keeps.

Rows of one type on one layer are a group. `correlations.py` gives a group's factor f and its r^2 with each layer. At a
column, the group's part in the layer's increment goes as v = r^2 taper^2, with the taper of its nearest row. The cell
keeps the greatest f v / max(v). So a layer that is observed nearby keeps all, and one that only noise reaches, none.
"""

import math
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from pcanen.ensemble.anomalies import Anomalies
from pcanen.geometry.localization import Localization
from pcanen.kernels.runtime import one_blas_thread
from pcanen.methods.sampling.correlations import Targets, measure_correlation, standardise
from pcanen.observations.operators.linear import LinearOperator
from pcanen.observations.operators.streaming import observe_anomalies
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Floats, Indices
from pcanen.update.gain_factors import GainFactors

_CHANCE = 0.002  # that noise passes for a correlation, in a layer
_WORK = 2**28  # multiplications, which set how many pairs are sampled
_FEWEST_PAIRS, _MOST_PAIRS = 24, 160
_DISTANT_COLUMNS = 48
_NEAREST_NODES = 4


class Nodes:
    """Wet columns about half a radius apart, between which the factors are interpolated."""

    def __init__(self, localization: Localization) -> None:
        grid = localization.grid
        self.points = grid.metric.embedded(grid.columns).reshape(grid.layer_size, -1)
        wet = np.flatnonzero(grid.wet.any(axis=0))
        points = self.points[wet] - self.points[wet].min(axis=0)
        self.spacing = max(min(localization.radius, points.max() / 3) / 2, points.max() / 2**15) or 1.0
        boxes = (points / self.spacing).astype(np.intp)
        firsts = np.unique(np.ravel_multi_index(tuple(boxes.T), boxes.max(axis=0) + 1), return_index=True)[1]
        self.columns, self.tree = wet[firsts], _tree(self.points[wet[firsts]])

    def beside(self, columns: Indices) -> Indices:
        """For each of `columns`, a node that is some way off within the radius."""
        steps = np.random.default_rng(0).normal(0, self.spacing, (len(columns), self.points.shape[1]))
        return self.columns[self.tree.query(self.points[columns] + steps)[1]]

    def distances_to(self, columns: Indices) -> Floats:
        """From each node to the nearest of `columns`."""
        return np.asarray(_tree(self.points[columns]).query(self.points[self.columns])[0])

    def interpolation(self) -> LinearOperator:
        """To every column, by Shepard's weights. They fall to zero at the next node out, so the result has no steps."""
        distances, nearest = self.tree.query(self.points, range(1, min(_NEAREST_NODES, len(self.columns)) + 1))
        nearness = 1 / (distances + 1e-6 * self.spacing)
        weights = np.square(nearness - 0.999 * nearness[:, -1:])
        return LinearOperator.from_stencil(nearest, weights / weights.sum(axis=1, keepdims=True), len(self.columns))


class Group(NamedTuple):
    """Some rows, one in each of their `columns`, in an order that depends only on those; and how far they reach."""

    rows: Indices
    columns: Indices
    localization: Localization


def find_factors(anomalies: Anomalies, space: ObsSpace, localization: Localization) -> GainFactors | None:
    """It takes no random numbers from the cycle, so static members and fixed stations always give the same factors."""
    if space.grid.stacked_shape[0] == 1 or not len(space):
        return None
    nodes, groups = Nodes(localization), list(_group_rows(space, localization))
    with one_blas_thread():
        squares, factors = _measure_groups(anomalies, space, groups, nodes)
    reach = np.log(np.maximum(squares * [_reach_of_layers(space, group) for group in groups], 1e-30))

    distances = cache(lambda columns: nodes.distances_to(np.frombuffer(columns, np.intp)))
    fading = np.array([distances(own.columns.tobytes()) / own.localization.radius for own in groups], np.float32) ** 2
    at_nodes = np.empty((reach.shape[1], len(nodes.columns)), np.float32)
    for layer in range(len(at_nodes)):
        parts = reach[:, layer, None].astype(np.float32) - fading
        at_nodes[layer] = np.max(factors[:, layer, None] * np.exp(parts - parts.max(axis=0)), axis=0)
    return GainFactors(space.grid, at_nodes, nodes.interpolation() if np.ptp(at_nodes, axis=1).any() else None)


def _group_rows(space: ObsSpace, localization: Localization) -> Iterator[Group]:
    """Groups with the same columns, as the levels of profiles have, are sampled in the same ones."""
    size, labels = space.grid.layer_size, space.layers * len(space.obs_types) + space.types
    order = np.random.default_rng(0).permutation(size)
    for rows, own in space.by_reach(localization):
        columns = space.grid.column_of(space.locations.cells[rows])
        firsts = np.unique(labels[rows] * size + order[columns], return_index=True)[1]
        for chosen in np.split(firsts, np.flatnonzero(np.diff(labels[rows[firsts]])) + 1):
            yield Group(rows[chosen], columns[chosen].astype(np.intp), own)


def _measure_groups(anomalies: Anomalies, space: ObsSpace, groups: list[Group], nodes: Nodes) -> tuple[Floats, Floats]:
    """r^2 and f, (groups, layers), from each row's own column and from one beside it."""
    grid, layers = space.grid, space.grid.stacked_shape[0]
    pairs = math.isqrt(_WORK // (len(groups) * layers * max(anomalies.members, 50)))
    pairs = min(max(pairs, _FEWEST_PAIRS), _MOST_PAIRS)
    own = [np.resize(group.columns, pairs) for group in groups]
    beside = [nodes.beside(columns) for columns in own]
    anywhere = np.random.default_rng(0).permutation(nodes.columns)[:_DISTANT_COLUMNS]

    columns = np.unique([*np.ravel(own), *np.ravel(beside), *anywhere])
    cells = grid.cells_in(columns)
    members = observe_anomalies(LinearOperator.at_cells(cells.ravel(), grid.size), anomalies).obs_anomalies
    members = standardise(members.reshape(-1, *cells.shape))
    others = members[:, np.searchsorted(columns, anywhere)]
    targets = lru_cache(4)(lambda some: Targets.of(members[:, np.searchsorted(columns, np.frombuffer(some, np.intp))]))

    results = []
    for group, *nearby in zip(groups, own, beside, strict=True):
        rows = np.resize(group.rows, pairs)
        distances = np.linalg.norm(nodes.points[anywhere, None] - nodes.points[nearby[0]], axis=-1)
        is_far = (distances >= np.median(distances, axis=0)) & (distances > 0)
        at_rows, chance = standardise(space.obs_anomalies[:, rows]), _CHANCE / len(groups)
        result = measure_correlation(at_rows, [targets(some.tobytes()) for some in nearby], others, is_far, chance)
        operator = space.operator.linear[group.rows[:pairs]]
        result.factor[operator.cells[operator.weights != 0] // grid.layer_size] = 1  # the layers that it measures
        results.append(result)
    squares, factors = np.transpose(results, (1, 0, 2))
    return squares, factors


def _reach_of_layers(space: ObsSpace, group: Group) -> Floats:
    """The square of the group's vertical taper at each layer, and 0 in the variables that it may not change."""
    grid, localization = space.grid, group.localization
    column, level = group.columns[0] % grid.elevations.shape[1], space.locations.levels[group.rows[0]]
    apart = np.nan_to_num((grid.elevations[:, column] - level) / localization.vertical_radius)
    return np.asarray(np.exp(-(apart**2)) * localization.may_change(grid.layer_variables))


def _tree(points: Floats) -> Any:
    from scipy.spatial import cKDTree  # slow to import

    return cKDTree(points)
