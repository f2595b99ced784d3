"""What makes one streamed run the same as another, so that only the same run resumes."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pcanen.arrays import Array
from pcanen.methods.filters import Method
from pcanen.observations.table import Observations
from pcanen.storage import plain

Cycles = Sequence[Observations | None]

# The settings that format 1 knew, in the order that it hashed them: of a preset, and of a method made by hand.
_FORMAT_1_PRESET = (
    *("members", "radius", "taper", "vertical_radius", "wavelength", "large_radius", "inflation"),
    *("outlier_threshold", "name", "network", "patches", "noise", "spread", "seasonal", "overlap", "shift"),
    *("memory_gb", "network_checksum"),
)
_FORMAT_1_BY_HAND = ("name", "members", "radius", "spread", "inflation")


@dataclass(frozen=True, eq=False)
class Identity:
    """A run's inputs. A model is known by its fields if it is a dataclass; a plain function cannot be compared."""

    model: Any
    method: Method
    first: Array
    cycles: Cycles
    dt: float
    seed: int
    seasons: Array | None

    @cached_property
    def record(self) -> dict[str, Any]:
        """What is stored with a run."""
        comparable = is_dataclass(self.model) and " at 0x" not in repr(self.model)
        return {"identity": self._digest(), "model": repr(self.model) if comparable else None}

    def matches(self, stored: Mapping[str, Any]) -> bool:
        """Whether `stored`, the metadata of a stopped run, is from these inputs."""
        if stored["format_version"] == 1:
            return stored["identity"] in map(self._format_1_digest, (_FORMAT_1_PRESET, _FORMAT_1_BY_HAND))
        models = {stored["model"], self.record["model"]} - {None}
        return stored["identity"] == self.record["identity"] and len(models) < 2

    def _digest(self) -> str:
        method, grid = self.method, self.method.grid
        localization = {key: own for key, own in vars(method.localization).items() if isinstance(own, str | float)}
        network = getattr(getattr(method, "source", None), "network", None)
        numbers = [method.settings, method.outlier_threshold, localization, getattr(network, "checksum", None)]
        numbers += [grid.shape, grid.periodic, self.dt, self.seed]
        digest = hashlib.sha256(json.dumps(plain(numbers), sort_keys=True).encode())

        def add(*arrays: Array | None) -> None:
            for array in arrays:
                digest.update(b"|" if array is None else b"|" + array.tobytes())

        add(self.first, self.seasons, grid.mask, *(axis.values for axis in grid.axes))
        for entry in self.cycles:
            add(None)
            if entry is not None:
                digest.update(repr(list(entry.coordinates or ())).encode())
                add(*_columns(entry), entry.variable)
        if (library := getattr(method, "library", None)) is not None:
            for rows in library.blocks(np.arange(len(library))):
                add(library.read(rows))
        return digest.hexdigest()

    def _format_1_digest(self, keys: Sequence[str]) -> str:
        method = {key: self.method.settings[key] for key in keys if key in self.method.settings}
        settings = {"method": method, "dt": self.dt, "seed": self.seed}
        digest = hashlib.sha256(json.dumps(settings, default=str).encode())
        digest.update(self.first.tobytes() + (b"" if self.seasons is None else self.seasons.tobytes()))
        for entry in self.cycles:
            digest.update(b"|" + b"".join(array.tobytes() for array in ([] if entry is None else _columns(entry))))
        return digest.hexdigest()


def _columns(observations: Observations) -> list[Array]:
    positions = (observations.coordinates or {}).values()
    return [observations.indices, observations.values, observations.variance, *positions]
