"""Last cycle's members, moved on by an emulator of the model. This source is not in the paper."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from pcanen.arrays import Array, Booleans
from pcanen.errors import PcanenError, finite, warn
from pcanen.geometry.grid import Grid
from pcanen.library import Library
from pcanen.networks.network import Network
from pcanen.sources.movers import ByCallable, ByNetwork, Mover
from pcanen.sources.protocol import Context
from pcanen.sources.smoothing import harmless_smoothing, roughness
from pcanen.storage import PathLike

_BLOWN_UP = 3.0  # a member has blown up when it strays by this many times the whole range of the field
_TRUSTED = 0.95  # an emulator that explains this share of a step's change may correct the mean
_DOUBT = 0.5  # of the first forecast's departure from the climate, by which the first members differ


class EmulatedMembers:
    """The last analysis's members, each moved to the forecast's time by an emulator.

    Only their differences from their mean are used, so the emulator's own bias drops out. The first
    cycle's members are states of the climate. A member that blows up is replaced by such a state, scaled to
    the others' spread: `context.memory` counts those of this cycle as `replaced`, and all as `replaced_in_all`.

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
            "auto" is true for a network that explains 95% of a step's change.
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
        memory.pop("shift", None)
        if previous is None or len(previous.anomalies) < 2:
            anomalies = self._first_anomalies(forecast, context)
            memory["reach"] = self._peaks(anomalies).max(axis=0)
            members, replaced = forecast + anomalies, 0
        else:
            anomalies = self._smoothed(_resized(previous.anomalies, context))
            if self._correct_mean:  # the mean itself moves too, as one more member
                anomalies = np.concatenate([anomalies - anomalies.mean(axis=0), np.zeros_like(anomalies[:1])])
            moved = self._move(previous.mean + anomalies, context)
            sound = self._sound(moved, forecast, memory.get("reach", 0.0))
            members = moved[: context.members]
            if self._correct_mean and sound.all():
                memory["shift"] = members.mean(axis=0, dtype=np.float64) - moved[-1]
            replaced = int(np.count_nonzero(~sound[: context.members]))
            if replaced:
                self._replace(members, sound[: context.members], forecast, context)
        if context.season is not None:
            memory["season"] = np.array(context.season)
        memory["replaced"] = np.array(replaced)
        memory["replaced_in_all"] = np.array(memory.get("replaced_in_all", 0) + replaced)
        return members

    @cached_property
    def _damping(self) -> Array | float:
        if self._smoothing is not None or self.network is None or "design" in self.network.architecture:
            return self._smoothing or 0.0
        return harmless_smoothing(self._patterns, self._grid)

    @property
    def _patterns(self) -> Array:
        """The network's standardised states, (count, layers, *horizontal): the earlier of each pair, then the later."""
        assert self.network is not None
        patterns = self.network.tensors["patterns"]
        cells = np.arange(self._grid.stacked_shape[-1]) % patterns.shape[-1]  # a ring may be of another size
        return patterns[..., cells].astype(np.float32)

    def _smoothed(self, anomalies: Array) -> Array:
        if not np.any(self._damping):
            return anomalies
        stacked = anomalies.reshape(-1, *self._grid.stacked_shape)
        return (stacked - self._damping * roughness(stacked, self._grid)).reshape(anomalies.shape)

    def _sound(self, members: Array, forecast: Array, reach: Array | float) -> Booleans:
        """Which members have not blown up. `reach` is how far each variable strayed in the cold start."""
        wet = self._grid.wet
        field = forecast.reshape(wet.shape)
        ranges = [np.ptp(field[own][wet[own]]) if wet[own].any() else 0 for own in self._grid.variables.values()]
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
        return np.stack([by_layer[:, own].max(axis=1) for own in self._grid.variables.values()], axis=1)

    def _replace(self, members: Array, sound: Booleans, forecast: Array, context: Context) -> None:
        """Overwrite the members that are not `sound`."""
        fresh = self._climatic(len(members), context.rng)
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
        states = self._climatic(context.members, context.rng)
        mean = states.mean(axis=0)
        signs = np.resize([_DOUBT, -_DOUBT], len(states))
        return np.asarray(states - mean + np.multiply.outer(signs, forecast - mean))

    def _climatic(self, count: int, rng: np.random.Generator) -> Array:
        """`count` states from all over the library, or mixtures of them if it has too few."""
        size = len(self.library)
        rows = np.unique(((np.arange(count) + rng.random()) * size / count).astype(np.intp))
        states = self.library.read(rows).reshape(len(rows), *self._grid.shape)
        mean = states.mean(axis=0)
        return np.asarray(mean + rng.permutation(_mixed(states - mean, count, rng)))


def _resized(anomalies: Array, context: Context) -> Array:
    """As many anomalies as are now asked for."""
    return _mixed(anomalies[: context.members], context.members, context.rng)


def _mixed(anomalies: Array, count: int, rng: np.random.Generator) -> Array:
    """`anomalies`, made up to `count` with random mixtures of them that have the same covariance."""
    have = len(anomalies)
    if have == count:
        return anomalies
    weights = rng.standard_normal((count - have, have), np.float32) / math.sqrt(have - 1)
    return np.concatenate([anomalies, np.tensordot(weights, anomalies, 1)])
