"""Last cycle's members, moved on by an emulator of the model. This source is not in the paper."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pcanen.adaptive.memory import Stored
from pcanen.arrays import Array, Booleans
from pcanen.ensemble import centre
from pcanen.errors import PcanenError, finite, warn
from pcanen.geometry.grid import Grid
from pcanen.library import Library
from pcanen.networks.network import Network
from pcanen.results.analysis import Analysis
from pcanen.sources.guard import Guard
from pcanen.sources.movers import ByCallable, ByNetwork, Mover
from pcanen.sources.protocol import Context
from pcanen.sources.smoothing import default_smoothing, roughness
from pcanen.storage import PathLike

_BLOWN_UP = 3.0  # a member has blown up when it strays by this many times the whole range of the field
_TRUSTED = 0.95  # an emulator that explains this share of a step's change may correct the mean
_LEARNING, _MOSTLY_RIGHT = 0.3, 0.5  # the weight of a cycle in `unexplained`; and a value of it
_GUARD_LEARNING = 0.1  # the weight of a cycle in `guarded_lately`
_WORTH_A_WARNING = 0.015  # of the columns, lately; a cold start may trip the guard in a few
_CLIMATE_STATES = 32  # that the guard compares members with
_DOUBT = 0.5  # of the first forecast's departure from the climate, by which the first members differ


@dataclass(frozen=True)
class EmulatedState(Stored):
    """What the source remembers, and reports.

    Attributes:
        reach: how far each variable strayed in the cold start.
        replaced, replaced_in_all: how many members blew up in this cycle, and in all.
        guarded, guarded_lately: the share of the columns in which static members took over, now and on average.
        unexplained: the share of the true forecast's change that the emulator has lately missed.
        shift_on_trial: whether the correction of the mean counts only as far as the innovations bear it out.
    """

    reach: Array | float = 0.0
    replaced: int = 0
    replaced_in_all: int = 0
    guarded: float = 0.0
    guarded_lately: float = 0.0
    unexplained: float = 0.0
    shift_on_trial: bool = False


class EmulatedMembers:
    """The last analysis's members, each moved to the forecast's time by an emulator.

    Only their differences from their mean are used, so the emulator's own bias drops out. The first
    cycle's members are states of the climate. A member that blows up is replaced by such a state, scaled to
    the others' spread, and a `Guard` does the same in regions. `context.memory` holds an `EmulatedState`.

    Args:
        network: a shipped name, the path of a weights file, a `Network` from `train("emulator", ...)`, or any
            cheap model, a callable `(state, dt) -> state`, or `(state) -> state` over one cycle.
        library: states to start from. A network brings its own, and a callable needs them.
        passes: how often the network is applied in a cycle. None divides the time since the last analysis by
            the time that a pass spans, and takes one pass if either is unknown, or the two are in different units.
        dt: a cycle's length, for a callable. None gives it the time since the last analysis.
        smoothing: the share of the shortest wave that the members lose in a cycle. With a dilated network, "auto"
            is as much as leaves the archive's own patterns alone, and otherwise it is none.
        correct_mean: a forecast from the mean is not the mean of forecasts. If true, the emulator's estimate of
            the difference is left in `context.memory` as `shift`, which a blend adds to a single forecast.
            "auto" offers it for a network that explains 95% of a step's change, and the blend adds as much of it as
            the innovations have borne out.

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
    ) -> None:
        self._grid = grid
        self._library = None if library is None else Library.of(library, grid)
        self._smoothing = None if smoothing == "auto" else finite("smoothing", smoothing, least=0)
        if self._smoothing is not None and self._smoothing > 1:
            raise PcanenError(f"smoothing is a share, from 0 to 1, or auto, not {smoothing!r}")
        self.network: Network | None = None
        if callable(network):
            self._move: Mover = ByCallable(network, grid, dt)
        else:
            self.network = Network.load(network)
            self._move = ByNetwork(self.network, grid, passes)
            if not self.network.training.get("verdict", {}).get("fit", True):
                warn(f"{self.network.name} is {self.network.verdict}")
        if self.network is None and (self._library is None or len(self._library) < 2):
            raise PcanenError("members moved by a callable need states to start from; give library, with at least 2")
        if correct_mean not in (True, False, "auto"):
            raise PcanenError(f"correct_mean must be true, false or auto, not {correct_mean!r}")
        trusted = self.network is not None and self.network.training["scores"]["explained"] >= _TRUSTED
        self._correct_mean = trusted if correct_mean == "auto" else bool(correct_mean)
        self._shift_on_trial = correct_mean == "auto"

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], grid: Grid, library: Library | None, seed: int) -> Self:
        if settings["network"] is None:
            raise PcanenError(
                "emulated has no shipped network for this grid; "
                "give network, from pcanen.train('emulator', library=...)"
            )
        moving = {key: settings[key] for key in ("passes", "dt", "smoothing", "correct_mean")}
        return cls(grid, settings["network"], library, **moving)

    @cached_property
    def library(self) -> Library:
        """The library given, or else the network's own sample of its archive.

        That comes in pairs, each a trajectory of two states, so differences are taken at a lag of 1.
        """
        if self._library is not None:
            return self._library
        assert self.network is not None
        patterns, climate = self._patterns, self.network.climate
        paired = np.arange(len(patterns)).reshape(2, -1).T.ravel()
        states = patterns[paired] * climate.scale + climate.mean(None)
        name = f"the sample of states in {self.network.name}"
        return Library(self._grid, states.reshape(-1, *self._grid.shape), np.arange(len(states)) // 2, name=name)

    def __call__(self, forecast: Array, context: Context) -> Array:
        previous, memory = context.previous, context.memory
        state = replace(EmulatedState.load(memory) or EmulatedState(), replaced=0, guarded=0.0)
        memory.pop("shift", None)
        if previous is None or len(previous.anomalies) < 2:
            anomalies = self._first_anomalies(forecast, context)
            members, state = forecast + anomalies, replace(state, reach=self._peaks(anomalies).max(axis=0))
        else:
            members, moved_mean, replaced = self._advance(previous, forecast, context, state.reach)
            state = replace(state, replaced=replaced, replaced_in_all=state.replaced_in_all + replaced)
            missed, astray = self._compare(previous.mean, forecast, moved_mean)
            state = replace(state, unexplained=state.unexplained + _LEARNING * (missed - state.unexplained))
            members, guarded = self._apply_guard(members, astray, context)
            lately = state.guarded_lately + _GUARD_LEARNING * (guarded - state.guarded_lately)
            if guarded and lately > _WORTH_A_WARNING:
                warn(
                    "in places the emulated members outgrow the climate or stray from the model, so static members "
                    "take over; if that goes on, train the emulator longer, or lower inflation"
                )
            state = replace(state, guarded=guarded, guarded_lately=lately)
            if self._correct_mean and moved_mean is not None and not (replaced or guarded):
                memory["shift"] = members.mean(axis=0, dtype=np.float64) - moved_mean
        if context.season is not None:
            memory["season"] = np.array(context.season)
        replace(state, shift_on_trial=self._shift_on_trial).store(memory)
        return members

    def _advance(
        self, previous: Analysis, forecast: Array, context: Context, reach: Array | float
    ) -> tuple[Array, Array | None, int]:
        """The moved members; their mean, moved as one more unless it blew up; and how many were replaced."""
        anomalies = self._smooth(_make_up(previous.anomalies[: context.members], context.members, context.rng))
        anomalies = np.concatenate([anomalies - anomalies.mean(axis=0), np.zeros_like(anomalies[:1])])
        moved = self._move(previous.mean + anomalies, context)
        sound = self._find_sound(moved, forecast, reach)
        members, replaced = moved[:-1], int(np.count_nonzero(~sound[:-1]))
        if replaced:
            self._replace(members, sound[:-1], forecast, context)
        return members, moved[-1] if sound[-1] else None, replaced

    def _compare(self, analysis: Array, forecast: Array, moved: Array | None) -> tuple[float, Booleans | bool]:
        """As `Guard.compare`. An emulator that is astray nearly everywhere is left to the blend's static share."""
        if moved is None:
            return 1.0, False
        missed, astray = self._guard.compare(forecast - analysis, moved - analysis)
        return missed, astray if missed < _MOSTLY_RIGHT else False

    def _apply_guard(self, members: Array, astray: Booleans | bool, context: Context) -> tuple[Array, float]:
        def draw() -> Array:
            return centre(self._draw_climate(len(members), context.rng))

        mean = members.mean(axis=0)
        anomalies, share = self._guard(members - mean, draw, astray)
        return (mean + anomalies if share else members), share

    @cached_property
    def _guard(self) -> Guard:
        count = min(_CLIMATE_STATES, len(self.library))
        return Guard(self._grid, centre(self._draw_climate(count, np.random.default_rng(0))))

    @cached_property
    def _damping(self) -> Array | float:
        if self._smoothing is not None or self.network is None:
            return self._smoothing or 0.0
        return default_smoothing(self.network, self._grid)

    @property
    def _patterns(self) -> Array:
        """The network's standardised states, (count, layers, *horizontal): the earlier of each pair, then the later."""
        assert self.network is not None
        patterns = self.network.tensors["patterns"]
        cells = np.arange(self._grid.stacked_shape[-1]) % patterns.shape[-1]  # a ring may be of another size
        return patterns[..., cells].astype(np.float32)

    def _smooth(self, anomalies: Array) -> Array:
        if not np.any(self._damping):
            return anomalies
        stacked = anomalies.reshape(-1, *self._grid.stacked_shape)
        return (stacked - self._damping * roughness(stacked, self._grid)).reshape(anomalies.shape)

    def _find_sound(self, members: Array, forecast: Array, reach: Array | float) -> Booleans:
        """Which members have not blown up. `reach` is how far each variable strayed in the cold start."""
        wet = self._grid.wet
        field = forecast.reshape(wet.shape)
        ranges = [
            np.ptp(field[layers][wet[layers]]) if wet[layers].any() else 0 for layers in self._grid.variables.values()
        ]
        limits = _BLOWN_UP * np.maximum(ranges, reach)
        limits[limits == 0] = np.finfo(np.float32).max  # nothing is known of a variable that has never varied
        with np.errstate(over="ignore", invalid="ignore"):
            peaks = self._peaks(members - forecast.astype(members.dtype))
            usable = np.isfinite(peaks).all(axis=1)
            if not (peaks <= limits).all() and usable.any():  # a bias that all share is no blow-up
                peaks = self._peaks(members - np.median(members[usable], axis=0))
        return np.asarray((peaks <= limits).all(axis=1))

    def _peaks(self, departures: Array) -> Array:
        """The largest magnitude in each variable, (members, variables)."""
        by_layer = np.abs(departures).reshape(len(departures), self._grid.stacked_shape[0], -1).max(axis=2)
        return np.stack([by_layer[:, layers].max(axis=1) for layers in self._grid.variables.values()], axis=1)

    def _replace(self, members: Array, sound: Booleans, forecast: Array, context: Context) -> None:
        """Overwrite the members that are not `sound`."""
        fresh = self._draw_climate(len(members), context.rng)
        fresh -= fresh.mean(axis=0)
        if np.count_nonzero(sound) < max(2, len(members) / 2):
            warn("most emulated members blew up, so all start afresh; train the emulator longer, or use method=enoi")
            members[sound], members[~sound] = forecast + fresh[sound], forecast + fresh[~sound]
            return
        by_layer = len(members), self._grid.stacked_shape[0], -1
        wanted = members.reshape(by_layer)[sound].var(axis=0).mean(axis=1)
        given = fresh.reshape(by_layer).var(axis=0).mean(axis=1)
        factors = np.sqrt(wanted / np.where(given > 0, given, 1))
        scaled = (fresh.reshape(by_layer) * factors[:, None]).reshape(members.shape)
        members[~sound] = members[sound].mean(axis=0) + scaled[~sound]

    def _first_anomalies(self, forecast: Array, context: Context) -> Array:
        """The climate's, and the forecast's own departure from it, which may be all error."""
        states = self._draw_climate(context.members, context.rng)
        mean = states.mean(axis=0)
        signs = np.resize([_DOUBT, -_DOUBT], len(states))
        return np.asarray(states - mean + np.multiply.outer(signs, forecast - mean))

    def _draw_climate(self, count: int, rng: np.random.Generator) -> Array:
        """`count` states from all over the library, or mixtures of them if it has too few."""
        size = len(self.library)
        rows = np.unique(((np.arange(count) + rng.random()) * size / count).astype(np.intp))
        states = self.library.read(rows).reshape(len(rows), *self._grid.shape)
        mean = states.mean(axis=0)
        return np.asarray(mean + rng.permutation(_make_up(states - mean, count, rng)))


def _make_up(anomalies: Array, count: int, rng: np.random.Generator) -> Array:
    """`anomalies`, made up to `count` with random mixtures of them that have the same covariance."""
    have = len(anomalies)
    if have == count:
        return anomalies
    weights = rng.standard_normal((count - have, have), np.float32) / math.sqrt(have - 1)
    return np.concatenate([anomalies, np.tensordot(weights, anomalies, 1)])
