"""Resuming an `assimilate` that was stopped in formats 1 to 3. `run` is an `Identity`."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pcanen.migrations.defaults import released_defaults
from pcanen.support import settings as configs
from pcanen.support.arrays import Array

# The settings that format 1 knew, in the order that it hashed them: of a preset, and of a method made by hand.
_FORMAT_1_PRESET = (
    *("members", "radius", "taper", "vertical_radius", "wavelength", "large_radius", "inflation"),
    *("outlier_threshold", "name", "network", "patches", "noise", "spread", "seasonal", "overlap", "shift"),
    *("memory_gb", "network_checksum"),
)
_FORMAT_1_BY_HAND = ("name", "members", "radius", "spread", "inflation")
_NEW_IN_FORMAT_3 = ("scheme", "source", "source_settings", "static_members", "weight", "lag", "seasonal")  # and null


def is_same_run(run: Any, stored: Mapping[str, Any]) -> bool:
    """Format 2 hashed its settings with the inputs. Format 3 listed beside them those that it had added, if set."""
    hashed, added = _split_settings(run.settings)
    if stored["format_version"] == 1:
        digests = [_digest_format_1(run, hashed, keys) for keys in (_FORMAT_1_PRESET, _FORMAT_1_BY_HAND)]
        return stored["identity"] in digests
    same_rows = stored.get("rows", run.record["rows"]) == run.record["rows"]
    return bool(same_rows and stored.get("settings", {}) == added and stored["identity"] == run.digest_inputs(hashed))


def with_columns(part: Mapping[str, Array], newest: Mapping[str, Array]) -> dict[str, Array]:
    """A stretch of cycles, with NaN for what only a `newest` one records, such as the radius."""
    count = len(part["analysis"])
    return {name: np.full((count, *newest[name].shape[1:]), np.nan) for name in newest.keys() - part} | dict(part)


def _split_settings(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those that format 2 had, and those that format 3 added."""
    name, later = settings["name"], {"checks", "records"}
    if name in configs.options("method"):
        defaults = released_defaults(name)
        later |= {key for key in _NEW_IN_FORMAT_3 if defaults.get(key) is None}
        later -= {"enoi": {"lag"}, "hybrid": {"source_settings"}}.get(name, set())  # which format 2 had, as null
        known = {*defaults, "name", "network_checksum", "records"}
        settings = defaults | {key: value for key, value in settings.items() if key in known}
    hashed = {key: value for key, value in settings.items() if key not in later}
    return hashed, {key: value for key, value in settings.items() if key in later and value is not None}


def _digest_format_1(run: Any, settings: Mapping[str, Any], keys: Sequence[str]) -> str:
    method = {key: run.method.settings[key] for key in keys if key in settings}
    digest = hashlib.sha256(json.dumps({"method": method, "dt": run.dt, "seed": run.seed}, default=str).encode())
    digest.update(run.first.tobytes() + (b"" if run.seasons is None else run.seasons.tobytes()))
    for rows in run.cycles:
        columns = [] if rows is None else [rows.indices, rows.values, rows.variance, *(rows.coordinates or {}).values()]
        digest.update(b"|" + b"".join(array.tobytes() for array in columns))
    return digest.hexdigest()
