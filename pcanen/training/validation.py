"""Whether an emulator is fit to move members: it is cycled on states that it did not train on.

No score of a single step tells that. An analysis leaves members with localized, unbalanced anomalies, which an
archive never shows, and what counts is whether the emulator lets those grow. So the held-out states play the
truth. Members about them are moved by the emulator and updated by an ensemble filter, with stations about four
cells apart. A sound emulator's members settle at a small spread, in every region and at every scale.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pcanen.cycle.preset import preset
from pcanen.ensemble.library import Library
from pcanen.geometry.grid import Grid
from pcanen.methods.method import Method
from pcanen.methods.sources.smoothing import default_smoothing, roughness
from pcanen.networks.network import Network
from pcanen.networks.stepper import Stepper, Window
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array, Floats, Indices, Singles, ratio
from pcanen.support.storage import plain

RowMaps = Callable[[int], Singles]  # the drivers of the pair that starts at a row, (*horizontal, maps)
_DIFFERENCES = 48  # that are moved
_MEMBERS, _CYCLES, _SCORED_CYCLES = 12, 40, 5
_SPACING, _MOST_LAYERS = 4, 32  # the mean cells between stations, and the layers that each observes
_ERROR = 0.5  # of an observation, in changes of one step
_RADIUS, _INFLATION = 2.5, 1.1  # cells, and the factor on the covariance
_MOST_COLUMNS = 2**15  # a larger grid is cycled on one tile
_MOST_SERIAL = 10_000  # values in a state, above which the local update is much the faster
_REGIONS = 8  # along each axis
_MOST_SPREAD, _MOST_SHORT_WAVES = 1.5, 3.0  # in any region; see `Trial.cycle_members`
_SHORT_SHARE = 0.05  # short waves of this size against the long ones are harmless in any model
_NEGLIGIBLE = 0.02  # a spread, in changes of one step
_TOO_FAR = 0.4  # an error with this share of the climate's variance is little better than knowing nothing


def judge(
    network: Network, library: Library, firsts: Indices, drivers: RowMaps, rng: np.random.Generator
) -> dict[str, Any]:
    """The verdict that a network stores. `firsts` are the rows of `library` that start its held-out pairs."""
    scores = network.training["scores"]
    if scores["error"] ** 2 > _TOO_FAR:
        reason = (
            f"the states are too far apart to learn from: one step leaves an error of {scores['error']:.0%} of the "
            "climate's deviation; store states more often, or use method=enoi"
        )
        return {"fit": False, "reason": reason}
    if scores["explained"] < 0:
        reason = (
            "it predicts unseen states worse than no change would; give more states or raise steps, or use method=enoi"
        )
        return {"fit": False, "reason": reason}
    trial = Trial(network, library, firsts, drivers)
    spread, excess = trial.cycle_members(rng)
    if not np.isfinite(spread).all():
        return {"fit": False, "reason": f"its members blow up within {_CYCLES} cycles; raise steps or noise"}
    figures: dict[str, Any] = {"spread": float(spread.max()), "short_waves": float(excess.max())}
    differences, moving = _judge_differences(trial)
    figures |= differences
    if spread.max() > _MOST_SPREAD:
        finding = f"grow to {spread.max():.2g} times a step's change{_where(spread, library.grid)}"
    elif excess.max() > _MOST_SHORT_WAVES:
        finding = f"hold {excess.max():.2g} times the library's share of short waves{_where(excess, library.grid)}"
    else:
        reason = f"after {_CYCLES} cycles its members are smooth, and within {spread.max():.2f} of a step's change"
        return {"fit": True, "reason": reason + moving, **figures}
    return {"fit": False, "reason": f"after {_CYCLES} cycles its members {finding}; raise steps or noise", **figures}


def _judge_differences(trial: "Trial") -> tuple[dict[str, Any], str]:
    """The verdict's figures of how differences move, and its words for them."""
    if (found := trial.move_differences()) is None:
        return {}, ""
    correlation, growth = found
    words = (
        f"; it moves differences with a correlation of {np.nanmedian(correlation):.2f} to the model's, and at worst "
        f"{np.nanmin(correlation):.2f}{_where(np.nan_to_num(-correlation, nan=-np.inf), trial.library.grid)}"
    )
    by_region = {"correlation": correlation, "growth": growth}
    figures = {name: plain(values.round(3)) for name, values in by_region.items()}
    return {"differences": figures | {"tile": math.prod(trial.library.grid.stacked_shape[1:]) > _MOST_COLUMNS}}, words


def _where(by_region: Floats, grid: Grid) -> str:
    """The middle of the region with the largest figure."""
    sizes = grid.stacked_shape[1:]
    if math.prod(sizes) > _MOST_COLUMNS:
        return ""
    region = np.unravel_index(by_region.argmax(), by_region.shape)
    cell = tuple(((np.add(region, 0.5) * sizes) // by_region.shape).astype(int).tolist())
    return (
        " near latitude {:.0f}, longitude {:.0f}".format(*grid.columns[cell])
        if grid.spherical
        else f" near cell {cell}"
    )


class Trial:
    """An emulator on the held-out pairs that start at the rows `firsts`. Fields are in units of a step's change."""

    def __init__(self, network: Network, library: Library, firsts: Indices, drivers: RowMaps) -> None:
        self.library, self._network, self._firsts, self._drivers = library, network, firsts, drivers
        self._stepper, self._lag = Stepper(network, library.grid), network.training["lag"]
        self._unit = network.climate.scale * network.tensors["change"]
        self._grid, self._window = library.grid, _window(self._stepper, library.grid)
        if self._window is not None:
            mask = ~self._window.cut(library.grid.wet)
            self._grid = Grid(
                mask.shape, self._window.wraps, mask, layers=[("", level, "") for level in range(len(mask))]
            )

    def cycle_members(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Two figures for each region, over the last cycles. They are infinite if a member blows up.

        The first is the members' spread, in units of a step's change in the held-out states: that region's, or the
        whole grid's if that is larger. The second is the size of their short waves against their long ones, over the
        same ratio in those changes.
        """
        grid, unit = self._grid, self._unit
        changes = np.stack([self._change_from(row) for row in rng.choice(self._firsts, _MEMBERS)])
        mixtures = _ERROR / _MEMBERS**0.5 * rng.standard_normal((_MEMBERS, _MEMBERS), np.float32)
        anomalies = np.tensordot(mixtures, changes, 1)
        method, observations, wet = _filter(grid, self._network), _observations(grid, rng), grid.wet.astype(np.float32)
        if self._window is not None:
            wet = _fade_out(self._window) * wet
        damping = default_smoothing(self._network, self.library.grid)
        squares = []
        for row in np.resize(self._firsts[:: self._lag], _CYCLES):
            analysis = method.analyze(anomalies.reshape(-1, *grid.shape), observations, rng=rng)
            anomalies = analysis.anomalies.reshape(anomalies.shape)
            moved = self._move(row, unit * (anomalies - damping * roughness(anomalies, grid.wet, grid)))
            if not (np.abs(moved) < 1e12 * unit).all():
                return np.full(1, np.inf), np.full(1, np.inf)
            anomalies = (moved - moved.mean(axis=0)) * wet / unit
            squares.append(self._squares_by_scale(anomalies))
        long, short = np.mean(squares[-_SCORED_CYCLES:], axis=0)
        usual_long, usual_short = self._squares_by_scale(changes)
        spread = np.sqrt((long + short) / np.maximum(usual_long + usual_short, 1))
        usual_share = np.maximum(ratio(usual_short, usual_long), _SHORT_SHARE**2)
        return spread, np.sqrt(short / (long + _NEGLIGIBLE**2) / usual_share)

    def move_differences(self) -> tuple[Floats, Floats] | None:
        """How the difference of two consecutive states moves, against how the model moved it. NaN is land.

        For each region, the first is the correlation of the two results, and the second the ratio of their sizes.
        """
        rows = self._firsts[np.isin(self._firsts + self._lag, self._firsts)]
        if not len(rows):
            return None
        sums: Any = 0
        for row in rows[:: math.ceil(len(rows) / _DIFFERENCES)]:
            emulated = (self._move(row + self._lag) - self._move(row))[0] / self._unit
            true = self._change_from(row + self._lag)
            sums += self._by_region(np.stack([emulated * true, emulated**2, true**2]))
        product, emulated_squares, true_squares = np.where(sums[1:].all(axis=0), sums, np.nan)
        return product / np.sqrt(emulated_squares * true_squares), np.sqrt(emulated_squares / true_squares)

    def _cut(self, fields: Array) -> Array:
        return fields if self._window is None else self._window.cut(fields)

    def _read(self, row: Any) -> Singles:
        return self._cut(self.library.read(np.array([row])))

    def _change_from(self, row: Any) -> Singles:
        return np.asarray((self._read(row + self._lag) - self._read(row))[0] / self._unit)

    def _move(self, row: Any, anomalies: Array | float = 0.0) -> Singles:
        drivers = self._cut(np.moveaxis(self._drivers(int(row)), -1, 0)[None])
        return self._stepper(self._read(row) + anomalies, 1, self._window, drivers)

    def _squares_by_scale(self, fields: Array) -> Floats:
        """The mean square of the long and of the short waves of `fields` in each region, (2, *regions)."""
        short = roughness(fields, self._grid.wet, self._grid)
        return self._by_region(np.stack([np.square(part).mean(axis=0) for part in (fields - short, short)]))

    def _by_region(self, fields: Array) -> Floats:
        """The mean of each of `fields`, (count, layers, *horizontal), over each region's cells."""
        sums = np.concatenate([fields.sum(axis=1), self._grid.wet.sum(axis=0)[None]], dtype=np.float64)
        sums = sums if self._window is None else sums[:, *self._window.tile]
        for axis, size in enumerate(sums.shape[1:], 1):
            sums = np.add.reduceat(sums, np.unique(np.arange(_REGIONS) * size // _REGIONS), axis)
        return ratio(sums[:-1], sums[-1])


def _window(stepper: Stepper, grid: Grid) -> Window | None:
    """None for a grid that is small enough to cycle whole, and otherwise a tile about its middle column of data."""
    sizes = grid.stacked_shape[1:]
    if math.prod(sizes) <= _MOST_COLUMNS:
        return None
    columns, half = np.argwhere(grid.wet.any(axis=0)), round((_MOST_COLUMNS / 8) ** (1 / len(sizes)) / 2)
    middle = columns[np.abs(columns - np.median(columns, axis=0)).sum(axis=1).argmin()]
    return stepper.window(tuple(slice(max(index - half, 0), index + half + 1) for index in middle))


def _fade_out(window: Window) -> Singles:
    """1 on the tile, falling to 0 halfway through its halo, beyond which the network sees too little to be right."""
    ramps = []
    for cells, tile, wraps in zip(*window, strict=True):
        knots = tile.start / 2 - 0.5, tile.start, tile.stop - 1, (tile.stop + len(cells)) / 2
        ramps.append(np.ones(len(cells)) if wraps else np.interp(np.arange(len(cells)), knots, [0, 1, 1, 0]))
    return np.asarray(math.prod(np.ix_(*ramps)), np.float32)


def _filter(grid: Grid, network: Network) -> Method:
    step = float(np.mean(grid.steps))
    settings: dict[str, Any] = {"members": _MEMBERS, "radius": _RADIUS * step, "inflation": _INFLATION, "stride": 2}
    settings |= {"spread": None, "vertical_radius": None, "outlier_threshold": None, "merge": False}
    settings["update"] = "local" if grid.size > _MOST_SERIAL else "serial"
    if wavelength := network.architecture.get("wavelength"):
        settings |= {"wavelength": wavelength * step, "large_radius": wavelength * step, "update": "serial"}
    return preset("esrf", grid, **settings)


def _observations(grid: Grid, rng: np.random.Generator) -> Observations:
    """Stations at random. Their values do not matter, since only the anomalies go on."""
    layers, *sizes = grid.stacked_shape
    wet = grid.wet.reshape(layers, -1)
    columns = np.flatnonzero(wet.any(axis=0))
    observed = np.zeros(wet.shape, bool)
    stations = rng.choice(columns, math.ceil(len(columns) / _SPACING ** len(sizes)), replace=False)
    observed[:: math.ceil(layers / _MOST_LAYERS), stations] = True
    cells = np.flatnonzero(observed & wet)
    return Observations(cells, np.zeros(len(cells)), _ERROR**2)
