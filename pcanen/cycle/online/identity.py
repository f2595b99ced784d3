"""What makes one streamed run the same as another, so that only the same run resumes."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pcanen.methods.method import Method
from pcanen.methods.presets import PRESETS
from pcanen.observations.table import Observations
from pcanen.support import settings as configs
from pcanen.support.arrays import Array
from pcanen.support.storage import plain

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
    """A run's inputs. A model is known by its fields if it is a dataclass; a plain function cannot be compared.

    The record has two digests. `identity` is that of format 2, of the settings that it had. `rows` covers all else
    of the observations, and `settings` has every setting, so that one which is added later can be told apart.
    """

    model: Any
    method: Method
    first: Array
    cycles: Cycles
    dt: float
    seed: int
    seasons: Array | None
    records: int | None = None

    @cached_property
    def record(self) -> dict[str, Any]:
        """What is stored with a run."""
        comparable = is_dataclass(self.model) and " at 0x" not in repr(self.model)
        return {
            "identity": self._digest_inputs(),
            "rows": self._digest_rows(),
            "settings": self._added_settings(),
            "model": repr(self.model) if comparable else None,
        }

    def matches(self, stored: Mapping[str, Any]) -> bool:
        """Whether `stored`, the metadata of a stopped run, is from these inputs."""
        if stored["format_version"] == 1:
            return stored["identity"] in map(self._digest_format_1, (_FORMAT_1_PRESET, _FORMAT_1_BY_HAND))
        record = self.record
        same_model = len({stored["model"], record["model"]} - {None}) < 2
        same_rows = stored.get("rows", record["rows"]) == record["rows"]
        same_settings = stored.get("settings", {}) == record["settings"]
        return stored["identity"] == record["identity"] and same_model and same_rows and same_settings

    @cached_property
    def _format_2_keys(self) -> set[str]:
        """The settings of this method that format 2 had. One made by hand has no others."""
        by_preset = configs.verbatim("formats/settings_of_format_2")
        name = self.method.settings["name"]
        return {*by_preset["all"], *by_preset[name]} if name in by_preset else set(self.method.settings)

    def _added_settings(self) -> dict[str, Any]:
        """The settings that format 2 lacked, where they are not the preset's defaults."""
        settings = self.method.settings
        defaults = configs.load("method", settings["name"], {}) if settings["name"] in PRESETS else {}
        added = {key: value for key, value in settings.items() if key not in self._format_2_keys}
        added = {key: value for key, value in added.items() if value != defaults.get(key)}
        if self.method.checks is not None:
            added["checks"] = [getattr(check, "__name__", "") for check in self.method.quality_control.checks]
        if self.records is not None:
            added["records"] = self.records
        return dict(json.loads(json.dumps(plain(added))))

    def _digest_inputs(self) -> str:
        method, grid = self.method, self.method.grid
        settings = {key: value for key, value in method.settings.items() if key in self._format_2_keys}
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
                digest.update(repr(list(entry.coordinates or ())).encode())
                _add_arrays(digest, *_list_columns(entry), entry.variable)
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

    def _digest_format_1(self, keys: Sequence[str]) -> str:
        method = {
            key: self.method.settings[key] for key in keys if key in self.method.settings and key in self._format_2_keys
        }
        settings = {"method": method, "dt": self.dt, "seed": self.seed}
        digest = hashlib.sha256(json.dumps(settings, default=str).encode())
        digest.update(self.first.tobytes() + (b"" if self.seasons is None else self.seasons.tobytes()))
        for entry in self.cycles:
            columns = [] if entry is None else _list_columns(entry)
            digest.update(b"|" + b"".join(array.tobytes() for array in columns))
        return digest.hexdigest()


def _list_columns(observations: Observations) -> list[Array]:
    positions = (observations.coordinates or {}).values()
    return [observations.indices, observations.values, observations.variance, *positions]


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
