"""The coast of a model that has values over both land and sea, for its maps."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from pcanen.ensemble.forcing import Forcing
from pcanen.files.cf.roles import standard_name
from pcanen.files.state_file import StateFile
from pcanen.networks.network import Network
from pcanen.support.arrays import Array, Booleans
from pcanen.support.storage import read_tensors, write_tensors

TERRAIN_NAMES = r"hgt|hgt_m|orog|orography|hsurf|ter|terrain|terrain_height|topo|topography|zsfc|hgtsfc|ht|phis"
_MASKS = r"(land|sea)_(binary_mask|area_fraction)|x?land|lsm|land_?(sea_?)?(mask|frac(tion)?)|sftlf|fr_land|slmsk"
_GROUNDS = rf"surface_(altitude|geopotential)|{TERRAIN_NAMES}"
_FLAT, _LEAST_SEA = 0.003, 0.1  # as shares of the relief, and of the cells
_FILE, _KIND = "coast.safetensors", "coast"

Fields = Mapping[str, Callable[[], Array]]  # each is read when called, as (*horizontal)


def find_coast(fields: Fields) -> Booleans | None:
    """True on one side of the coast: by a mask among the `fields`, or else where the ground leaves a flat sea."""
    for pattern in (_MASKS, _GROUNDS):
        for name in filter(re.compile(pattern, re.IGNORECASE).fullmatch, fields):
            values = np.nan_to_num(fields[name]().astype(np.float64))
            if pattern == _MASKS:
                return np.asarray(values > (values.min() + values.max()) / 2)
            counts, edges = np.histogram(values, round(1 / _FLAT))
            if counts.max() > _LEAST_SEA * values.size:
                return np.asarray(values > edges[counts.argmax() + 1])
    return None


def list_fields(
    file: StateFile | None = None, forcing: Forcing | None = None, network: Network | None = None
) -> Fields:
    """Those of a model's file, of its fixed forcing, and that an emulator was trained with."""
    fields: dict[str, Callable[[], Array]] = {} if file is None else dict(_fields_of(file))
    for name, field in (forcing or {}).items():
        if field.times is None:
            fields[name] = partial(lambda states: states[np.zeros(1, np.intp)][0, 0], field.states)
    names = [] if network is None else network.training.get("drivers", {}).get("fixed", [])
    if network is not None and len(names) == len(maps := network.tensors.get("drivers/fixed", ())):
        fields |= {name: partial(np.asarray, values) for name, values in zip(names, maps, strict=True)}
    return fields


def _fields_of(file: StateFile) -> Iterator[tuple[str, Callable[[], Array]]]:
    centres, roles = file.vector.subgrids[0], file.roles

    def read(name: str) -> Array:
        return np.broadcast_to(centres.read(name, {})[0], centres.shape)

    for name, variable in roles.variables.items():
        for key in filter(re.compile(f"{_MASKS}|{_GROUNDS}", re.IGNORECASE).fullmatch, (name, standard_name(variable))):
            if roles.numeric(name) and set(roles.space(name)) == set(centres.names):
                yield key, partial(read, name)


def save_coast(folder: Path, coast: Booleans | None) -> None:
    if coast is not None:
        write_tensors(folder / _FILE, _KIND, {"side": coast}, {})


def load_coast(folder: Path) -> Booleans | None:
    return read_tensors(folder / _FILE, _KIND)[0]["side"] if (folder / _FILE).exists() else None
