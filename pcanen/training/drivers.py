"""Choosing what an emulator sees besides the state, and measuring the climate of its forcing."""

from dataclasses import replace
from functools import lru_cache
from typing import Any
from zlib import crc32

import numpy as np

from pcanen.ensemble.forcing import Forcing, ForcingField
from pcanen.ensemble.library import Library
from pcanen.networks.drivers import DAY, Drivers, Step
from pcanen.support.arrays import Array, Indices, Singles
from pcanen.support.errors import PcanenError, warn

_WIDEST_GAP = 0.15  # of a cycle: a library that never shows more of it than this teaches nothing of that part
_FITTED_STEPS = 1000
_SAMPLE_VALUES = 2**23  # of the forcing, kept with the weights
_HELD_BYTES = 2**28


class ArchiveDrivers:
    """The drivers of the pairs of `library` that start at the rows `firsts`, and span a time of `length`."""

    def __init__(self, library: Library, firsts: Indices, length: float, forcing: Forcing, *, dated: bool) -> None:
        self._library, self._length, self._forcing, self.dated = library, length, forcing, dated
        varying = {name: _describe(field) for name, field in forcing.items() if field.times is not None}
        self.drivers = Drivers(library.grid, _find_clock(library) if dated else [], varying, {})
        tensors = _standardise_fixed(forcing) | (self._measure_forcing(firsts) if varying else {})
        self.drivers = replace(self.drivers, tensors=tensors)
        first = self._make_maps(int(firsts[0]))
        self.count = first.shape[-1]
        self.maps = lru_cache(_HELD_BYTES // max(first.nbytes, 1))(self._make_maps)

    @property
    def record(self) -> dict[str, Any]:
        """What the network's `training` says of them."""
        fixed = [name for name, field in self._forcing.items() if field.times is None]
        checksum = crc32(b"".join(tensor.tobytes() for tensor in self.drivers.tensors.values()))
        return {"clock": self.drivers.clock, "fixed": fixed, "forcing": self.drivers.forcing, "checksum": checksum}

    @property
    def tensors(self) -> dict[str, Array]:
        return {f"drivers/{name}": tensor for name, tensor in self.drivers.tensors.items()}

    def _make_maps(self, row: int) -> Singles:
        """(*horizontal, maps), for the pair that starts at `row`."""
        return np.moveaxis(self.drivers.over(self._step_from(row), self._forcing)(slice(1))[0], 0, -1)

    def _step_from(self, row: int) -> Step:
        times, seasons = self._library.times, self._library.seasons
        return Step(None if times is None else times[row], self._length, None if seasons is None else seasons[row])

    def _measure_forcing(self, firsts: Indices) -> dict[str, Array]:
        """Its mean and cycles by least squares, its deviation, and a stretch of its anomalies."""
        rows = np.sort(np.random.default_rng(0).permutation(firsts)[:_FITTED_STEPS])
        steps = [self._step_from(row) for row in rows]
        design = np.array([[1, *self.drivers.harmonics(step)] for step in steps])

        def read(step: Step) -> Singles:
            return self.drivers.read_forcing(step, self._forcing)

        weights = np.linalg.pinv(design, 1e-6).T
        terms: Any = sum(np.multiply.outer(weight, read(step)) for weight, step in zip(weights, steps, strict=True))
        squares: Any = sum(np.square(read(step) - terms[0]) for step in steps) / len(steps)
        present = np.isfinite(squares)
        space = tuple(range(1, squares.ndim))
        scale = np.sqrt(squares.sum(space, where=present, keepdims=True) / present.sum(space, keepdims=True).clip(1))
        scale = np.where(scale > 0, scale, 1).astype(np.float32)
        climate = {"terms": np.nan_to_num(terms).astype(np.float32), "scale": scale, "present": present}
        fitted = replace(self.drivers, tensors=climate)

        assert self._library.times is not None
        spacing = round(self._length / np.median(np.diff(self._library.times)))
        kept = [self._step_from(row) for row in firsts[:: max(spacing, 1)][: _SAMPLE_VALUES // squares.size]]
        sample = [fitted.standardise(read(step)) - fitted.usual_forcing(step) for step in kept]
        return climate | ({"sample": np.array(sample, np.float16)} if len(sample) > 1 else {})


def keep_driven(library: Library, firsts: Indices, length: float | None, forcing: Forcing) -> Indices:
    """The rows of `firsts` whose pairs the forcing covers."""
    for name, field in forcing.items():
        if field.times is None:
            continue
        if library.times is None or length is None:
            raise PcanenError(f"forcing has {name} by time, but {library.name} has no times; give it some")
        spacing = field.spacing
        covered = np.array([field.covers(start, start + length, spacing) for start in library.times[firsts]], bool)
        if 2 * covered.sum() <= len(firsts):
            raise PcanenError(f"forcing has {name} for other times than {library.name}; give the forcing that drove it")
        if covered.mean() < 0.95:
            warn(f"forcing lacks {name} in {np.sum(~covered)} steps of {library.name}, which are left out")
        firsts = firsts[covered]
    return firsts


def _find_clock(library: Library) -> list[str]:
    """The year if the library goes right round it, and the day if its states are at several times of day."""
    if library.seasons is None or library.times is None:
        return []
    seasons = np.sort(library.seasons)
    whole_year = np.diff(seasons, append=seasons[0] + 1).max() < _WIDEST_GAP
    within_days = np.median(np.diff(np.unique(library.times))) < DAY
    return ["year"] * bool(whole_year) + ["day"] * bool(within_days)


def _describe(field: ForcingField) -> dict[str, Any]:
    return {"layers": field.states[np.zeros(1, np.intp)].shape[1], "units": field.units, "spacing": field.spacing}


def _standardise_fixed(forcing: Forcing) -> dict[str, Array]:
    maps = []
    for field in forcing.values():
        for layer in field.states[np.zeros(1, np.intp)][0] if field.times is None else ():
            values = np.ma.masked_invalid(layer)
            maps.append(((values - values.mean()) / (values.std() or 1)).filled(0))
    return {"fixed": np.array(maps, np.float16)} if maps else {}
