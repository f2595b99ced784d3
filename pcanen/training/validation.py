"""Whether an emulator is fit to move members: it is cycled on states that it did not train on.

No score of a single step tells that. An analysis leaves members with localized, unbalanced anomalies, which an
archive never shows, and what counts is whether the emulator lets those grow. So the held-out states play the
truth. Members about them are moved by the emulator and updated by an ensemble filter, with stations about four
cells apart. A sound emulator's members settle at a small spread, in every region and at every scale.
"""

import math
from typing import Any

import numpy as np

from pcanen.ensemble.library import Library
from pcanen.geometry.grid import Grid
from pcanen.methods.build import preset
from pcanen.methods.method import Method
from pcanen.methods.sources.smoothing import default_smoothing, roughness
from pcanen.networks.network import Network
from pcanen.networks.stepper import Stepper, Window
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array, Floats, Indices, Singles, ratio

_MEMBERS, _CYCLES, _SCORED_CYCLES = 12, 40, 5
_SPACING, _MOST_LAYERS = 4, 32  # the mean cells between stations, and the layers that each observes
_ERROR = 0.5  # of an observation, in changes of one step
_RADIUS, _INFLATION = 2.5, 1.1  # cells, and the factor on the covariance
_MOST_COLUMNS = 2**15  # a larger grid is cycled on one tile
_MOST_SERIAL = 10_000  # values in a state, above which the local update is much the faster
_REGIONS = 8  # along each axis
_MOST_SPREAD, _MOST_SHORT_WAVES = 1.5, 3.0  # in any region; see `cycle_members`
_SHORT_SHARE = 0.05  # short waves of this size against the long ones are harmless in any model
_NEGLIGIBLE = 0.02  # a spread, in changes of one step
_TOO_FAR = 0.4  # an error with this share of the climate's variance is little better than knowing nothing


def judge(network: Network, library: Library, firsts: Indices, rng: np.random.Generator) -> dict[str, Any]:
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
    spread, excess = cycle_members(network, library, firsts, rng)
    if not np.isfinite(spread).all():
        return {"fit": False, "reason": f"its members blow up within {_CYCLES} cycles; raise steps or noise"}
    figures = {"spread": float(spread.max()), "short_waves": float(excess.max())}
    if spread.max() > _MOST_SPREAD:
        finding = f"grow to {spread.max():.2g} times a step's change{_where(spread, library.grid)}"
    elif excess.max() > _MOST_SHORT_WAVES:
        finding = f"hold {excess.max():.2g} times the archive's share of short waves{_where(excess, library.grid)}"
    else:
        reason = f"after {_CYCLES} cycles its members are smooth, and within {spread.max():.2f} of a step's change"
        return {"fit": True, "reason": reason, **figures}
    return {"fit": False, "reason": f"after {_CYCLES} cycles its members {finding}; raise steps or noise", **figures}


def _where(by_region: Floats, grid: Grid) -> str:
    sizes = grid.stacked_shape[1:]
    if math.prod(sizes) > _MOST_COLUMNS:
        return ""
    region = np.unravel_index(by_region.argmax(), by_region.shape)
    return f" near cell {tuple(((np.add(region, 0.5) * sizes) // by_region.shape).astype(int).tolist())}"


def cycle_members(
    network: Network, library: Library, firsts: Indices, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Two figures for each region, over the last cycles. They are infinite if a member blows up.

    The first is the members' spread, in units of a step's change in the held-out states: that region's, or the
    whole grid's if that is larger. The second is the size of their short waves against their long ones, over the
    same ratio in those changes.
    """
    grid, stepper, lag = library.grid, Stepper(network, library.grid), network.training["lag"]
    unit = network.climate.scale * network.tensors["change"]
    window = _window(stepper, grid)
    if window is not None:
        mask = ~window.cut(grid.wet)
        grid = Grid(mask.shape, window.wraps, mask, layers=[("", level, "") for level in range(len(mask))])

    def read(row: Any) -> Singles:
        state = library.read(np.array([row]))[0]
        return state if window is None else window.cut(state)

    changes = np.stack([read(row + lag) - read(row) for row in rng.choice(firsts, _MEMBERS)]) / unit
    anomalies = np.tensordot(_ERROR / _MEMBERS**0.5 * rng.standard_normal((_MEMBERS, _MEMBERS), np.float32), changes, 1)
    method, observations, wet = _filter(grid, network), _observations(grid, rng), grid.wet.astype(np.float32)
    if window is not None:
        wet = _fade_out(window) * wet
    damping = default_smoothing(network, library.grid)
    squares = []
    for row in np.resize(firsts[::lag], _CYCLES):
        analysis = method.analyze(anomalies.reshape(-1, *grid.shape), observations, rng=rng)
        anomalies = analysis.anomalies.reshape(anomalies.shape)
        moved = stepper(read(row) + unit * (anomalies - damping * roughness(anomalies, grid)), window=window)
        if not (np.abs(moved) < 1e12 * unit).all():
            return np.full(1, np.inf), np.full(1, np.inf)
        anomalies = (moved - moved.mean(axis=0)) * wet / unit
        squares.append(_regional_squares(anomalies, grid, window))
    long, short = np.mean(squares[-_SCORED_CYCLES:], axis=0)
    usual_long, usual_short = _regional_squares(changes, grid, window)
    spread = np.sqrt((long + short) / np.maximum(usual_long + usual_short, 1))
    usual_share = np.maximum(ratio(usual_short, usual_long), _SHORT_SHARE**2)
    return spread, np.sqrt(short / (long + _NEGLIGIBLE**2) / usual_share)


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


def _regional_squares(fields: Array, grid: Grid, window: Window | None) -> Floats:
    """The mean square of the long and of the short waves of `fields` in each region, (2, *regions)."""
    short = roughness(fields, grid)
    sums = np.stack(
        [*(np.square(part).mean(axis=0).sum(axis=0) for part in (fields - short, short)), grid.wet.sum(axis=0)]
    )
    sums = (sums if window is None else sums[:, *window.tile]).astype(np.float64)
    for axis, size in enumerate(sums.shape[1:], 1):
        sums = np.add.reduceat(sums, np.unique(np.arange(_REGIONS) * size // _REGIONS), axis)
    return ratio(sums[:2], sums[2])
