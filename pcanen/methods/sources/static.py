"""Static members that stand for a whole library: its leading patterns, of states or of their changes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from pcanen.ensemble.anomalies import Anomalies, hold_if_small, read_all
from pcanen.ensemble.library import BLOCK_BYTES, Library, month_of
from pcanen.geometry.grid import Grid
from pcanen.kernels.runtime import one_blas_thread
from pcanen.methods.sources import snapshots
from pcanen.methods.sources.library import LibraryDraw, draw_rows
from pcanen.methods.sources.mixtures import annual_cycle, mix_states, pick_states
from pcanen.methods.sources.protocol import Context
from pcanen.methods.sources.snapshots import Snapshots
from pcanen.support.arrays import Array, Floats, Singles
from pcanen.support.errors import PcanenError, one_of, whole
from pcanen.support.streams import Stream, generator

SELECTIONS = ("draw", "leading")
_SAMPLE_VALUES = 2**23  # of the library, on which the patterns' weights are found
_SAMPLE_CELLS, _SAMPLE_LAYERS = 20_000, 8
_LEADING_SHARE = 0.75  # of the members; the others carry what the leading patterns leave
_LAGS = (64, 32, 16, 8)  # that `auto` tries
_IN_SEASON = 4  # snapshots for each member, which a season is widened to have
_EXACT_UP_TO = 500  # snapshots whose patterns are found directly


class StaticMembers:
    """Members made from `library`, an array (count, *grid.shape), oldest first. They change only with the season.

    Args:
        selection: "leading" takes the leading patterns, and random mixtures of the rest that keep the total
            variance. With no more snapshots than members, the covariance is the library's own. "draw" takes
            snapshots at random.
        lag: snapshots are differences between states this many apart. "auto" takes differences only if
            slow changes, such as the seasons, fill the library: at the longest lag from 8 to 64 that leaves out
            over half of the variance.
        band: `(short, long)`: snapshots are the mean of `short` states less that of the `long` around them.
        seasonal: removes the annual cycle first, from a library with dates.
        seed: fixes the draw, or the mixtures.

    If the library has dates, and enough states, those of the forecast's season are used.
    A snapshot never spans a gap in time, or two trajectories.
    """

    carries_members = False

    def __init__(
        self,
        grid: Grid,
        library: Any,
        *,
        selection: str = "leading",
        lag: int | str | None = None,
        band: Sequence[int] | None = None,
        seasonal: bool = False,
        seed: int = 0,
    ) -> None:
        self._grid, self.library = grid, Library.of(library, grid)
        self._selection = one_of("selection", selection, SELECTIONS)
        self._seed = whole("seed", seed, 0)
        self._cycle = annual_cycle(self.library) if seasonal else None
        if lag == "auto":
            lag = self.library.remember("lag", seasonal, self._natural_lag) if band is None else None
        self.lag = None if lag is None else whole("lag", lag)
        self._snapshots = self._chosen_snapshots(band)
        self._settings = selection, self.lag, band, seasonal, seed

    @classmethod
    def from_settings(
        cls, settings: Mapping[str, Any], grid: Grid, library: Library, seed: int
    ) -> "StaticMembers | LibraryDraw":
        """The source of `enoi`. Its plainest settings are the paper's: a `LibraryDraw`."""
        chosen = {key: settings[key] for key in ("selection", "lag", "band", "seasonal")}
        spread = settings.get("spread")
        relative = spread is None or (isinstance(spread, Real) and len(grid.variables) > 1)  # to the states' own
        if chosen["lag"] == "auto" and (relative or len(library) <= settings["members"]):
            chosen["lag"] = None
        source: StaticMembers | LibraryDraw
        if settings["selection"] == "draw" and settings["lag"] is None and settings["band"] is None:
            source = LibraryDraw(grid, library, seasonal=settings["seasonal"], seed=seed)
        else:
            source = cls(grid, library, seed=seed, **chosen)
        source.check(settings["members"])
        return source

    @property
    def distinct_members(self) -> int:
        """The number of snapshots: more members than this add nothing."""
        return len(self._snapshots)

    def check(self, members: int) -> None:
        if self._selection == "draw" and self.distinct_members < members:
            raise PcanenError(
                f"{self.library.name} gives {self.distinct_members} snapshots, fewer than members={members}; "
                "lower members, or set selection=leading"
            )

    def __call__(self, forecast: Array, context: Context) -> Singles:
        return read_all(self.tiled(forecast, context))

    def tiled(self, forecast: Array, context: Context) -> Anomalies:
        self.check(context.members)
        month = None if self._cycle is not None or self.library.seasons is None else month_of(context.season)
        firsts = self.library.rows_in_season(month, _IN_SEASON * context.members, self._snapshots.firsts)

        def make() -> Anomalies:
            with one_blas_thread():
                anomalies = hold_if_small(self._anomalies(replace(self._snapshots, firsts=firsts), context.members))
            vars(self).pop("_sample", None)
            return anomalies

        return self.library.remember("static members", (self._settings, context.members, firsts.tobytes()), make)

    def _chosen_snapshots(self, band: Sequence[int] | None) -> Snapshots:
        library = self.library
        if band is not None and self.lag is not None:
            raise PcanenError("lag and band each say what the snapshots are; give one of them")
        if band is not None:
            chosen, mend = snapshots.band_pass(library, *snapshots.check_band(band)), "shorten band"
        elif self.lag is not None:
            chosen, mend = snapshots.differences(library, self.lag), "lower lag, or set lag=null"
        else:
            chosen, mend = snapshots.states(library), "add states"
        if len(chosen) < 2:
            raise PcanenError(
                f"{library.name} gives {len(chosen)} snapshots from its {len(library)} states, counting none across "
                f"a gap or a change of trajectory, and a covariance needs 2; {mend}"
            )
        return chosen

    def _natural_lag(self) -> int | None:
        for lag in _LAGS:
            changes = snapshots.differences(self.library, lag)
            plenty = len(self.library) >= 4 * lag and len(changes) >= len(self.library) / 2
            if plenty and changes.of(self._sample).var(axis=0).sum() < self._sample.var(axis=0).sum() / 2:
                return lag
        return None

    def _anomalies(self, chosen: Snapshots, members: int) -> Anomalies:
        rng, count = generator(self._seed, Stream.LIBRARY, 0), len(chosen)
        if count == members or self._selection == "draw":
            rows = draw_rows(count, members, self._seed)
            if len(chosen.offsets) == 1:
                return pick_states(self._grid, self.library, chosen.firsts[rows], self._cycle)
            weights = np.equal.outer(rows, np.arange(count)).astype(np.float64)
        else:
            patterns = _centred_basis(count, rng) if count < members else self._patterns(chosen, members - 1, rng)
            carriers = _centred_basis(members, rng)[: len(patterns)]
            weights = math.sqrt((members - 1) / (count - 1)) * carriers.T @ patterns
        return mix_states(self._grid, self.library, chosen.on_states(weights, len(self.library)), self._cycle)

    def _patterns(self, chosen: Snapshots, count: int, rng: np.random.Generator) -> Floats:
        """Weights on the snapshots (count, snapshots), whose patterns' squares sum to the snapshots' anomalies'."""
        sample = chosen.of(self._sample)
        sample -= sample.mean(axis=0)
        leading = _leading_vectors(sample, int(_LEADING_SHARE * count), rng)
        known = np.column_stack([np.full(len(sample), len(sample) ** -0.5), leading])
        basis = np.linalg.qr(np.column_stack([known, rng.standard_normal((len(sample), count - leading.shape[1]))]))[0]
        patterns = np.ascontiguousarray(basis[:, 1:].T)

        held = np.square(patterns.astype(np.float32) @ sample).sum(axis=1, dtype=np.float64)
        total = np.square(sample).sum(dtype=np.float64)
        left, in_mixtures = total - held[: leading.shape[1]].sum(), held[leading.shape[1] :].sum()
        if left > 1e-5 * total:  # else it is rounding
            patterns[leading.shape[1] :] *= math.sqrt(left / in_mixtures)
        return patterns

    @cached_property
    def _sample(self) -> Singles:
        """Some cells of every state (states, cells), less their mean, with each layer standardised."""
        library, wet = self.library, self._grid.wet
        layers = np.flatnonzero(wet.reshape(len(wet), -1).any(axis=1))
        layers = layers[np.unique(np.linspace(0, len(layers) - 1, _SAMPLE_LAYERS).round().astype(int))]
        each = max(min(_SAMPLE_CELLS, _SAMPLE_VALUES // len(library)) // len(layers), 100)
        held = max(1, BLOCK_BYTES // 8 // wet[0].size)
        blocks = np.split(np.arange(len(library)), range(held, len(library), held))
        parts = []
        for layer in layers.tolist():
            cells = np.flatnonzero(wet[layer])
            cells = np.sort(np.random.default_rng(layer).choice(cells, min(each, len(cells)), replace=False))
            pieces = (library.part(rows, slice(layer, layer + 1)).reshape(len(rows), -1) for rows in blocks)
            part = np.concatenate([piece[:, cells] for piece in pieces])
            part -= part[0].copy()
            part -= part.mean(axis=0)
            part /= np.abs(part).max() or 1  # so that no square overflows
            if self._cycle is not None:
                part -= self._cycle @ (self._cycle.T @ part)
            parts.append(part / (part.std() or 1))
        return np.concatenate(parts, axis=1)


def _leading_vectors(sample: Singles, count: int, rng: np.random.Generator) -> Floats:
    """The leading left singular vectors (len(sample), at most count), by subspace iteration if there are many."""
    if len(sample) <= _EXACT_UP_TO:
        space = np.eye(len(sample), dtype=np.float32)
    else:
        space = rng.standard_normal((len(sample), min(count + 30, len(sample))), np.float32)
        for _ in range(3):
            space = np.linalg.qr(sample @ (sample.T @ space))[0]
    reduced = (space.T @ sample).astype(np.float64)
    values, vectors = np.linalg.eigh(reduced @ reduced.T)
    real = values[::-1][:count] > 1e-10 * values[-1]
    return space @ vectors[:, ::-1][:, :count][:, real]


def _centred_basis(size: int, rng: np.random.Generator) -> Floats:
    """Orthonormal rows (size - 1, size), each with mean zero."""
    columns = np.column_stack([np.ones(size), rng.standard_normal((size, size - 1))])
    return np.linalg.qr(columns)[0][:, 1:].T
