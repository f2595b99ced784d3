"""What a day's folder keeps of its forecast at the observations, so that `verify` can score it later."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pcanen.cycle.offline.carried import Clock
from pcanen.geometry.grid import Grid
from pcanen.methods.analysis import Analysis
from pcanen.observations.flags import COMPARED
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import PcanenError
from pcanen.support.storage import read_tensors, write_tensors

FILE = "innovations.safetensors"
_KIND = "innovations"


@dataclass(frozen=True, eq=False)
class Innovations:
    """The observations of one variable each that were compared with the forecast.

    Attributes:
        columns: each row's `position`, nearest `layer`, `value` as it was given, `flag`, `innovation`, the forecast's
            `spread` there, and its `error`.
        grid: from `describe_grid`.
        clock: the day's `Clock`, as a mapping.
    """

    columns: dict[str, Array]
    grid: dict[str, Any]
    clock: dict[str, Any]

    @classmethod
    def of(cls, analysis: Analysis, values: Floats, logarithms: Collection[str], clock: Clock) -> "Innovations":
        rows = analysis.rows
        assert rows is not None
        grid, locations = rows.space.grid, rows.space.locations
        kept = np.isin(analysis.flags, COMPARED) & (locations.variables >= 0)
        columns: dict[str, Array] = {
            "position": locations.positions,
            "layer": (locations.cells // grid.layer_size).astype(np.int32),
            "value": values,
            "flag": analysis.flags,
            "innovation": rows.innovation.astype(np.float32),
            "spread": rows.deviation.astype(np.float32),
            "error": rows.error.astype(np.float32),
        }
        columns = {name: column[kept] for name, column in columns.items()}
        return cls(columns, describe_grid(grid, logarithms), asdict(clock))

    @classmethod
    def load(cls, folder: Path) -> "Innovations":
        if not (folder / FILE).exists():
            raise PcanenError(f"{folder} has no {FILE}; give truth or observations, to score its analysis")
        columns, metadata = read_tensors(folder / FILE, _KIND)
        return cls(columns, metadata["grid"], metadata["clock"])

    def save(self, folder: Path) -> None:
        write_tensors(folder / FILE, _KIND, self.columns, {"grid": self.grid, "clock": self.clock})

    @property
    def variables(self) -> Array:
        return np.asarray(np.array([name for name, _ in self.grid["layers"]])[self.columns["layer"]])

    def select(self, variables: Sequence[str]) -> "Innovations":
        rows = np.isin(self.variables, variables)
        return replace(self, columns={name: column[rows] for name, column in self.columns.items()})

    def identify(self) -> Array:
        return identify(self.variables, self.columns["position"], self.columns["value"])


def identify(variables: Array, positions: Floats, values: Floats) -> Array:
    """A hash by which an observation is known in any run."""
    table = pd.DataFrame(positions).assign(variable=variables.astype(object), value=values)
    return np.asarray(pd.util.hash_pandas_object(table, index=False))


def describe_grid(grid: Grid, logarithms: Collection[str] = ()) -> dict[str, Any]:
    """What scores are labelled by: the names of a position's coordinates, each layer, and each variable."""
    layers = grid.layers or ()
    variables: dict[str, dict[str, Any]] = {}
    for layer in layers:
        variables[layer.variable] = {"units": "logarithm" if layer.variable in logarithms else layer.units}
    for name, levels in grid.verticals.items():
        axis = {"name": levels.vertical.name, "units": levels.vertical.units, "downward": levels.downward}
        variables[name]["levels"] = axis
    return {
        "coordinates": ["lat", "lon"] if grid.spherical else [axis.name for axis in grid.horizontal],
        "layers": [[layer.variable, layer.level] for layer in layers],
        "variables": variables,
    }
