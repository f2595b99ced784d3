"""Last cycle's members, moved on by an emulator of the model. This source is not in the paper."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from pcanen.ensemble.anomalies import read_all, split_off_mean
from pcanen.ensemble.library import Library
from pcanen.ensemble.store import Store, cell_by_cell, set_aside, stretches
from pcanen.geometry.grid import Grid
from pcanen.methods.adaptive.hybrid_weight import distrust
from pcanen.methods.adaptive.mean_correction import CorrectionState, borne_out
from pcanen.methods.adaptive.memory import Memory, Stored
from pcanen.methods.analysis import Analysis
from pcanen.methods.background import Background
from pcanen.methods.sources.climate import SeasonalClimate, make_up
from pcanen.methods.sources.movers import ByCallable, ByNetwork, Mover
from pcanen.methods.sources.on_lattice import OnLattice
from pcanen.methods.sources.protocol import Context, Draw
from pcanen.methods.sources.smoothing import default_smoothing, roughness
from pcanen.networks.drivers import Weather
from pcanen.networks.kept_states import PAIRS, read_kept_states
from pcanen.networks.network import Network
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Booleans, ratio
from pcanen.support.errors import PcanenError, finite, warn
from pcanen.support.storage import PathLike

_LEARNING = 0.3  # the weight of one cycle in `unexplained`
_WEATHER = "weather."  # starts the names under which the forcing's error is remembered


@dataclass(frozen=True)
class EmulatedState(Stored):
    """The share of the true forecast's change that the emulator has lately missed."""

    unexplained: float


class EmulatedMembers:
    """The last analysis's members, each moved to the forecast's time by an emulator.

    Only their differences from their mean are used, so the emulator's own bias drops out. The first cycle's members
    are states of the season. After that they are left alone, unless one blows up, or they outgrow the season's climate.

    Args:
        network: a shipped name, the path of a weights file, a `Network` from `train("emulator", ...)`, or any
            cheap model: a callable `(state, dt, date)` or `(state, dt)`, or `(state)` over one cycle.
        library: states to start from. A network brings a sample, unless its grid is large. A callable needs them.
        passes: how often the network is applied in a cycle. None divides the time since the last analysis by
            the time that a pass spans, and takes one pass if either is unknown, or the two are in different units.
        dt: a cycle's length, for a callable. None gives it the time since the last analysis.
        smoothing: the share of the shortest wave that the members lose in a cycle. With a network, "auto" is as
            much as leaves the library's own changes alone, and otherwise it is none.
        correct_mean: a forecast from the mean is not the mean of forecasts. If true, the emulator's estimate of
            the difference is added to the forecast. "auto" adds as much of it as the innovations have borne out.
        forcing_error: the share of the forcing's anomaly that is error: 0 if the forcing is exact, and 1 if the true
            weather is unknown. Members get weather of their own to match. "auto" learns it from the innovations.

    >>> grid = pcanen.MultiscaleL96().grid
    >>> source = pcanen.EmulatedMembers(grid, "emulator")
    >>> method = pcanen.EnOI(source, pcanen.Localization(grid, radius=20), members=50, spread="auto")
    """

    def __init__(
        self,
        grid: Grid,
        network: PathLike | Network | Callable[..., Any],
        library: Any = None,
        *,
        passes: int | None = None,
        dt: float | None = None,
        smoothing: float | str = "auto",
        correct_mean: bool | str = "auto",
        forcing_error: float | str = "auto",
    ) -> None:
        self._grid = grid
        self._smoothing = _check_share("smoothing", smoothing)
        self._forcing_error = _check_share("forcing_error", forcing_error)
        if correct_mean not in (True, False, "auto"):
            raise PcanenError(f"correct_mean must be true, false or auto, not {correct_mean!r}")
        self._correction = None if correct_mean == "auto" else float(correct_mean)
        self.network: Network | None = None
        if callable(network):
            self._mover: Mover = ByCallable(network, grid, dt)
        else:
            self.network = Network.load(network)
            self._mover = (OnLattice if grid.mesh else ByNetwork)(self.network, grid, passes)
            if not self.network.training.get("verdict", {}).get("fit", True):
                warn(f"{self.network.name} is {self.network.verdict}")
        self.library = _choose_library(library, self.network, grid)
        self._climate = SeasonalClimate(grid, self.library)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], grid: Grid, library: Library | None, seed: int) -> Self:
        if settings["network"] is None:
            raise PcanenError(
                "emulated has no shipped network for this grid; "
                "give network, from pcanen.train('emulator', library=...)"
            )
        moving = {key: settings[key] for key in ("passes", "dt", "smoothing", "correct_mean", "forcing_error")}
        return cls(grid, settings["network"], library, **moving)

    def __call__(self, forecast: Array, context: Context) -> Array:
        background = Background(Store(forecast[None]), context.season, context.elapsed, context.cycles)
        return np.asarray(forecast + read_all(self.draw(forecast, background, None, context).anomalies))

    def draw(self, forecast: Array, background: Background, space: ObsSpace | None, context: Context) -> Draw:
        """Move the members, and beside them the true forecasts' starts, which show what the emulator gets wrong."""
        previous, memory, count = context.previous, context.memory, context.members
        if previous is None or len(previous.members) < 2:
            self._mover.check(background)
            first = self._climate.draw_first(count, forecast, context.season, context.rng)
            return Draw(split_off_mean(first, self._grid)[1], missed=1.0)

        starts = background.starts or Store(previous.mean[None])
        doubt = self._doubt_of_forcing(memory)
        states, weather = self._make_starts(previous, starts, doubt, context)
        _clip(states, background, self._grid)
        set_aside()
        self._mover.move(states, background, weather)
        set_aside()
        _clip(states, background, self._grid)
        members, control = states[:count], states[count : count + len(starts)].mean(np.float64)
        has_control = bool(np.isfinite(control).all())
        centre = control if has_control else forecast
        replaced = self._climate.replace_blown_up(members, centre, context.season, context.rng)
        offset = members.centre()
        limited = self._climate.limit(members, context.season)

        missed = _find_missed_share(previous.mean, forecast, control, self._grid)
        if (state := EmulatedState.load(memory)) is not None:
            missed = state.unexplained + _LEARNING * (missed - state.unexplained)
        EmulatedState(missed).store(memory)
        details = {"replaced_members": replaced, "limited_share": limited, "unexplained_change": missed}

        shift = None
        if space is not None and replaced < count and has_control:
            calm = None if weather is None else cell_by_cell(np.subtract, states.array[-1], control)
            shift = self._find_shift(cell_by_cell(np.subtract, offset, control), calm, doubt or 0.0, space, memory)
            shift = cell_by_cell(np.multiply, shift, 1 - distrust(missed))
        if weather is not None:
            details["forcing_error"] = doubt or 0.0
        anomalies = split_off_mean(members, self._grid)[1]
        return Draw(anomalies, moved=True, shift=shift, missed=missed, details=details)

    def advance(self, states: Array, background: Background) -> Array:
        """A few `states`, (count, *grid.shape), as the emulator alone takes them to the time of `background`."""
        moved = Store(states.astype(self._mover.precision))
        self._mover.move(moved, background, None)
        _clip(moved, background, self._grid)
        return moved.array

    def _doubt_of_forcing(self, memory: Memory) -> float | None:
        """The share of the forcing's anomaly that is error, or None if the members can have no weather of their own."""
        if not self._mover.has_weather or self._forcing_error == 0:
            return None
        return self._forcing_error or float((CorrectionState.load(memory, _WEATHER) or CorrectionState()).share)

    def _make_starts(
        self, previous: Analysis, starts: Store, doubt: float | None, context: Context
    ) -> tuple[Store, Weather | None]:
        """The members, the true forecasts' `starts`, and if the forcing is in `doubt`, the mean under calm weather.

        With a doubt e, a member gets 1 - e of the given anomaly, and enough of its own to keep the forcing's variance.
        """
        count, mean = context.members, previous.mean
        anomalies = make_up(previous.members[:count], count, context.rng)
        origin = cell_by_cell(lambda new, old: (new - old).astype(self._mover.precision), mean, anomalies.mean())
        members = (self._smooth_onto(origin, anomaly)[None] for anomaly in anomalies)
        calm = [] if doubt is None else [mean[None]]
        states = Store.of_batches(itertools.chain(members, starts.batches(), calm), count + len(starts) + len(calm))
        if doubt is None:
            return states, None
        groups = count, len(starts), 1
        return states, Weather(
            np.repeat([1 - doubt, 1, 0], groups), np.repeat([np.sqrt(doubt * (2 - doubt)), 0, 0], groups)
        )

    def _find_shift(self, offset: Array, calm: Array | None, doubt: float, space: ObsSpace, memory: Memory) -> Array:
        """What to add to the forecast, from how far the members' mean and a `calm` forecast are from the control."""
        if calm is None:
            return self._correct(offset, self._correction, space, memory, "")
        eddies = cell_by_cell(lambda whole, weather: whole - doubt * weather, offset, calm)
        for_eddies = self._correct(eddies, self._correction, space, memory, "")
        return cell_by_cell(np.add, for_eddies, self._correct(calm, self._forcing_error, space, memory, _WEATHER))

    def _correct(self, change: Array, share: float | None, space: ObsSpace, memory: Memory, prefix: str) -> Array:
        """That `share` of a `change` to the forecast. None is as much as the innovations have borne out."""
        change = cell_by_cell(np.multiply, change, self._climate.varies)
        return cell_by_cell(np.multiply, change, borne_out(change, space, memory, prefix) if share is None else share)

    @cached_property
    def _damping(self) -> Array | float:
        if self._grid.mesh:  # its cells have no rows, and the maps to its lattice smooth them
            return 0.0
        if self._smoothing is not None or self.network is None:
            return self._smoothing or 0.0
        find = partial(default_smoothing, self.network, self._grid)
        return self.library.remember("smoothing", self.network.checksum, find)

    def _smooth_onto(self, origin: Array, anomaly: Array) -> Array:
        grid = self._grid
        if not np.any(self._damping):
            return cell_by_cell(np.add, origin, anomaly)

        def add(origin: Array, anomaly: Array, damping: Array, wet: Booleans) -> Array:
            return np.asarray(origin + (anomaly - damping * roughness(anomaly, wet, grid)))

        fields = origin.reshape(grid.stacked_shape), anomaly.reshape(grid.stacked_shape), self._damping, grid.wet
        return cell_by_cell(add, *fields).reshape(grid.shape)


def _check_share(name: str, share: Any) -> float | None:
    """None for auto."""
    if share != "auto" and finite(name, share, least=0) > 1:
        raise PcanenError(f"{name} is a share, from 0 to 1, or auto, not {share!r}")
    return None if share == "auto" else float(share)


def _choose_library(given: Any, network: Network | None, grid: Grid) -> Library:
    """The library given, or else the network's own sample of its library, whose differences are at a lag of 1."""
    library = None if given is None else Library.of(given, grid)
    if network is None:
        if library is None or len(library) < 2:
            raise PcanenError("members moved by a callable need states to start from; give library, with at least 2")
        return library
    if library is None and (library := read_kept_states(PAIRS, network, grid)) is None:
        raise PcanenError(
            f"{network.name} keeps no sample of its library, since its grid is large; "
            "give library: the one that it was trained on, or some of its states"
        )
    return library


def _clip(states: Store, background: Background, grid: Grid) -> None:
    limits = np.empty((2, 0)) if background.limits is None else background.limits()
    for layer in np.flatnonzero(np.isfinite(limits).any(axis=0)):
        low, high = limits[:, layer]
        for batch in states.reshape(len(states), limits.shape[1], -1)[:, layer].batches():
            if not low <= batch.min() <= batch.max() <= high:
                np.clip(batch, low, high, out=batch, where=grid.wet[layer].ravel())


def _find_missed_share(start: Array, forecast: Array, emulated: Array, grid: Grid) -> float:
    """The share of the variance of the true forecast's change that the emulator missed, in the median layer."""
    variances = []
    fields = (field.reshape(len(grid.wet), -1) for field in (emulated, forecast, start, grid.wet))
    for own, true, before, wet in stretches(*fields):
        changes, layers = np.stack([own - true, true - before]), wet.any(axis=1)
        if not np.isfinite(changes).all():
            return 1.0
        variances.append(changes[:, layers].var(axis=2, where=wet[layers]))
    missed, whole = np.hstack(variances)
    shares = ratio(missed, np.maximum(whole, missed))[(missed > 0) | (whole > 0)]
    return float(np.median(shares)) if len(shares) else 0.0
