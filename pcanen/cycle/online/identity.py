"""What makes one streamed run the same as another, so that only the same run resumes."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pcanen.methods.method import Method
from pcanen.migrations.runs import is_same_run
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array
from pcanen.support.storage import plain

Cycles = Sequence[Observations | None]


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
    records: int | None = None
    smooth: int = 0

    @cached_property
    def record(self) -> dict[str, Any]:
        """What is stored with a run."""
        comparable = is_dataclass(self.model) and " at 0x" not in repr(self.model)
        return {
            "identity": self.digest_inputs({}),
            "rows": self._digest_rows(),
            "settings": self.settings,
            "model": repr(self.model) if comparable else None,
        }

    def matches(self, stored: Mapping[str, Any]) -> bool:
        """Whether `stored`, the metadata of a stopped run, is from these inputs."""
        if len({stored.get("model"), self.record["model"]} - {None}) > 1:
            return False
        if stored["format_version"] < 4:
            return not self.smooth and is_same_run(self, stored)
        return all(stored[key] == self.record[key] for key in ("identity", "rows", "settings"))

    @cached_property
    def settings(self) -> dict[str, Any]:
        settings = self.method.settings | {"records": self.records} | ({"smooth": self.smooth} if self.smooth else {})
        if self.method.checks is not None:
            settings["checks"] = [getattr(check, "__name__", "") for check in self.method.quality_control.checks]
        return dict(plain(settings))

    def digest_inputs(self, settings: Mapping[str, Any]) -> str:
        """Of all but the observations' further columns. Earlier formats hashed some `settings` too."""
        method, grid = self.method, self.method.grid
        taper = ("radius", "taper", "cutoff", "vertical_radius")
        localization = {key: getattr(method.localization, key) for key in taper}
        network = getattr(getattr(method, "source", None), "network", None)
        numbers = [settings, method.outlier_threshold, localization, getattr(network, "checksum", None)]
        numbers += [grid.shape, grid.periodic, self.dt, self.seed]
        digest = hashlib.sha256(json.dumps(plain(numbers), sort_keys=True).encode())

        _add_arrays(digest, self.first, self.seasons, grid.mask, *(axis.values for axis in grid.axes))
        for entry in self.cycles:
            _add_arrays(digest, None)
            if entry is not None:
                positions = entry.coordinates or {}
                digest.update(repr(list(positions)).encode())
                _add_arrays(digest, entry.indices, entry.values, entry.variance, *positions.values(), entry.variable)
        if (library := method.library) is not None:
            for rows in library.blocks(np.arange(len(library))):
                _add_arrays(digest, library.read(rows))
        return digest.hexdigest()

    def _digest_rows(self) -> str:
        digest = hashlib.sha256()
        for entry in self.cycles:
            digest.update(b"#")
            _add_value(digest, entry)
        return digest.hexdigest()


def _add_arrays(digest: Any, *arrays: Array | None) -> None:
    for array in arrays:
        digest.update(b"|" if array is None else b"|" + array.tobytes())


def _add_value(digest: Any, value: Any) -> None:
    """Everything that an `Observations` holds. What it leaves unset adds nothing, and a function adds its name."""
    if isinstance(value, np.ndarray):
        _add_arrays(digest, value.astype(str) if value.dtype == object else value)
    elif hasattr(value, "indptr"):
        _add_arrays(digest, value.indptr, value.indices, value.data)
    elif isinstance(value, Observations) or is_dataclass(value):
        _add_value(digest, vars(value))
    elif isinstance(value, Mapping | tuple):
        for key, entry in sorted(value.items()) if isinstance(value, Mapping) else enumerate(value):
            if entry is not None:
                digest.update(str(key).encode())
                _add_value(digest, entry)
    elif hasattr(value, "__array__"):
        _add_value(digest, np.asarray(value))
    else:
        digest.update(
            (getattr(value, "__qualname__", type(value).__name__) if callable(value) else repr(value)).encode()
        )
