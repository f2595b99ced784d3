"""Last cycle's members, moved on by an emulator of the model. This source is not in the paper."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pcanen.ensemble.anomalies import Anomalies, InMemory, OnDisk, centre
from pcanen.ensemble.library import Library
from pcanen.ensemble.store import (
    across_members,
    average_members,
    change_members,
    each,
    in_batches,
    is_large,
    is_on_disk,
    join_batches,
    stack_members,
    take_members,
)
from pcanen.geometry.grid import Grid
from pcanen.methods.adaptive.memory import Stored
from pcanen.methods.analysis import Analysis
from pcanen.methods.sources.guard import Guard
from pcanen.methods.sources.movers import ByCallable, ByNetwork, Mover
from pcanen.methods.sources.protocol import Context
from pcanen.methods.sources.smoothing import default_smoothing, roughness
from pcanen.networks.kept_states import PAIRS, read_kept_states
from pcanen.networks.network import Network
from pcanen.support.arrays import Array, Booleans
from pcanen.support.errors import PcanenError, finite, warn
from pcanen.support.storage import PathLike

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
    A large ensemble waits on disk, and every step here takes it a member at a time.

    Args:
        network: a shipped name, the path of a weights file, a `Network` from `train("emulator", ...)`, or any
            cheap model, a callable `(state, dt) -> state`, or `(state) -> state` over one cycle.
        library: states to start from. A network brings a sample, or on a large grid the paths of its archive.
            A callable needs them.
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
        if self.network is not None and self._library is None and PAIRS.tensor not in self.network.tensors:
            self._library = _open_archive(self.network, grid)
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
        """The library given, or else the network's own sample of its archive, whose differences are at a lag of 1."""
        if self._library is not None:
            return self._library
        assert self.network is not None
        kept = read_kept_states(PAIRS, self.network, self._grid)
        assert kept is not None
        return kept

    def __call__(self, forecast: Array, context: Context) -> Array:
        mean, anomalies = self._make_members(forecast, context)
        return np.asarray(mean + anomalies)

    def tiled(self, forecast: Array, context: Context) -> Anomalies:
        """The anomalies of the same members. Large ones stay on disk."""
        anomalies = self._make_members(forecast, context)[1]
        if is_on_disk(anomalies):
            return OnDisk(self._grid, anomalies, average_members(anomalies))
        return InMemory(self._grid, centre(anomalies).astype(np.float32, copy=False))

    def _make_members(self, forecast: Array, context: Context) -> tuple[Array, Array]:
        """A state, and the members' departures from it."""
        previous, memory = context.previous, context.memory
        state = replace(EmulatedState.load(memory) or EmulatedState(), replaced=0, guarded=0.0)
        memory.pop("shift", None)
        if previous is None or len(previous.anomalies) < 2:
            anomalies = self._first_anomalies(forecast, context)
            mean, state = forecast, replace(state, reach=self._peaks(anomalies, 0).max(axis=0))
        else:
            members, moved_mean, replaced = self._advance(previous, forecast, context, state.reach)
            state = replace(state, replaced=replaced, replaced_in_all=state.replaced_in_all + replaced)
            missed, astray = self._compare(previous.mean, forecast, moved_mean)
            state = replace(state, unexplained=state.unexplained + _LEARNING * (missed - state.unexplained))
            exact_mean = average_members(members, np.float64)
            mean = exact_mean.astype(members.dtype)
            anomalies = self._guard.hold_still(change_members(lambda batch: batch - mean, members))
            anomalies, guarded = self._guard(
                anomalies, lambda: self._draw_climate(len(members), context.rng)[0], astray
            )
            lately = state.guarded_lately + _GUARD_LEARNING * (guarded - state.guarded_lately)
            if guarded and lately > _WORTH_A_WARNING:
                warn(
                    "in places the emulated members outgrow the climate or stray from the model, so static members "
                    "take over; if that goes on, train the emulator longer, or lower inflation"
                )
            state = replace(state, guarded=guarded, guarded_lately=lately)
            if self._correct_mean and moved_mean is not None and not (replaced or guarded):
                memory["shift"] = self._guard.hold_still((exact_mean - moved_mean)[None])[0]
        if context.season is not None:
            memory["season"] = np.array(context.season)
        replace(state, shift_on_trial=self._shift_on_trial).store(memory)
        return mean, anomalies

    def _advance(
        self, previous: Analysis, forecast: Array, context: Context, reach: Array | float
    ) -> tuple[Array, Array | None, int]:
        """The moved members; their mean, moved as one more unless it blew up; and how many were replaced."""
        moved = self._move(self._make_starts(previous, context), context)
        sound = self._find_sound(moved, forecast, reach)
        members, replaced = moved[:-1], int(np.count_nonzero(~sound[:-1]))
        if replaced:
            self._replace(members, sound[:-1], forecast, context)
        return members, moved[-1].copy() if sound[-1] else None, replaced

    def _make_starts(self, previous: Analysis, context: Context) -> Array:
        """The last analysis's members, smoothed, and then their mean."""
        anomalies = _make_up(previous.anomalies[: context.members], context.members, context.rng)
        offset, on_disk = average_members(anomalies), is_large(anomalies.shape)
        mean = previous.mean.astype(np.float32) if on_disk and self.network is not None else previous.mean
        starts = (mean + self._smooth(batch - offset) for batch in in_batches(anomalies))
        return join_batches(itertools.chain(starts, [mean[None]]), len(anomalies) + 1, on_disk=on_disk)

    def _compare(self, analysis: Array, forecast: Array, moved: Array | None) -> tuple[float, Booleans | bool]:
        """As `Guard.compare`. An emulator that is astray nearly everywhere is left to the blend's static share."""
        if moved is None:
            return 1.0, False
        missed, astray = self._guard.compare(forecast - analysis, moved - analysis)
        return missed, astray if missed < _MOSTLY_RIGHT else False

    @cached_property
    def _guard(self) -> Guard:
        count = min(_CLIMATE_STATES, len(self.library))
        return Guard(self._grid, self._draw_climate(count, np.random.default_rng(0))[0])

    @cached_property
    def _damping(self) -> Array | float:
        if self._smoothing is not None or self.network is None:
            return self._smoothing or 0.0
        return default_smoothing(self.network, self._grid)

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
            peaks = self._peaks(members, forecast.astype(members.dtype))
            usable = np.isfinite(peaks).all(axis=1)
            if not (peaks <= limits).all() and usable.any():  # a bias that all share is no blow-up
                median = across_members(lambda cells: np.median(cells[usable], axis=0, keepdims=True), members, 1)
                peaks = self._peaks(members, median)
        return np.asarray((peaks <= limits).all(axis=1))

    def _peaks(self, members: Array, origin: Array | float) -> Array:
        """The largest distance from `origin` in each variable, (members, variables)."""
        shape = -1, self._grid.stacked_shape[0], self._grid.layer_size
        by_layer = np.concatenate([np.abs(batch - origin).reshape(shape).max(axis=2) for batch in in_batches(members)])
        return np.stack([by_layer[:, layers].max(axis=1) for layers in self._grid.variables.values()], axis=1)

    def _replace(self, members: Array, sound: Booleans, forecast: Array, context: Context) -> None:
        """Overwrite the members that are not `sound`."""
        fresh = self._draw_climate(len(members), context.rng)[0]
        kept, lost, mean = np.flatnonzero(sound).tolist(), np.flatnonzero(~sound).tolist(), forecast
        factors = np.ones(self._grid.stacked_shape[0])
        if len(kept) < max(2, len(members) / 2):
            warn("most emulated members blew up, so all start afresh; train the emulator longer, or use method=enoi")
            lost = kept + lost
        else:
            mean = np.asarray(sum(member.astype(np.float64) for member in each(members, kept))) / len(kept)
            wanted = sum(self._mean_squares(member - mean) for member in each(members, kept)) / len(kept)
            given = sum(map(self._mean_squares, each(fresh))) / len(fresh)
            factors = np.sqrt(wanted / np.where(given > 0, given, 1))
        for member, anomaly in zip(each(members, lost), each(fresh, lost), strict=True):
            member[...] = mean + (anomaly.reshape(len(factors), -1) * factors[:, None]).reshape(member.shape)

    def _mean_squares(self, anomaly: Array) -> Array:
        """Of each layer."""
        return np.asarray(np.square(anomaly).reshape(self._grid.stacked_shape[0], -1).mean(axis=1))

    def _first_anomalies(self, forecast: Array, context: Context) -> Array:
        """The climate's, and the forecast's own departure from it, which may be all error."""
        anomalies, mean = self._draw_climate(context.members, context.rng)
        departure, signs = forecast - mean, np.resize([_DOUBT, -_DOUBT], len(anomalies))
        return change_members(lambda batch, sign: batch + np.multiply.outer(sign, departure), anomalies, signs)

    def _draw_climate(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The anomalies and the mean of `count` states from all over the library, or of mixtures if it has too few."""
        size, shape = len(self.library), self._grid.shape
        rows = np.unique(((np.arange(count) + rng.random()) * size / count).astype(np.intp))
        if len(rows) == count:
            rows = rng.permutation(rows)
        states = (self.library.read(row).reshape(shape) for row in rows[:, None])
        anomalies, mean = _split_off_mean(stack_members(states, len(rows), on_disk=is_large((count, *shape))))
        if len(rows) == count:
            return anomalies, mean
        anomalies = _make_up(anomalies, count, rng)
        anomalies, offset = _split_off_mean(take_members(anomalies, rng.permutation(count).tolist()))
        return anomalies, mean + offset


def _open_archive(network: Network, grid: Grid) -> Library:
    """The library of an emulator that keeps no sample."""
    if (paths := network.find_archive()) is None:
        raise PcanenError(
            f"{network.name} keeps no sample of its archive, since its grid is large; "
            "give library, the archive or some of its states"
        )
    from pcanen.files.archive import Archive  # here, since it imports xarray

    return Library.of(Archive(paths).library(), grid)


def _split_off_mean(members: Array) -> tuple[Array, Array]:
    """The members, centred in place, and their mean."""
    mean = average_members(members)
    return centre(members), mean


def _make_up(anomalies: Array, count: int, rng: np.random.Generator) -> Array:
    """`anomalies`, made up to `count` with random mixtures of them that have the same covariance."""
    have = len(anomalies)
    if have == count:
        return anomalies
    weights = rng.standard_normal((count - have, have), np.float32) / math.sqrt(have - 1)
    return across_members(lambda cells: np.concatenate([cells, weights @ cells]), anomalies, count)
