"""Observations on their way from a sheet to `Observations`: arrays with one entry a row."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pcanen.observations.flags import Flag
from pcanen.support.arrays import Array, Booleans, Floats

_EMPTY = {"f": np.nan, "M": np.datetime64("NaT"), "U": "", "O": "", "b": False, "i": -1}


@dataclass(frozen=True, eq=False)
class Rows:
    """Values and errors in the forecast's units. The arrays are changed in place as each step converts them.

    Attributes:
        variables: the forecast's variable that each row observes, or the row's own label if none matches.
        coordinates: positions, by the names that `Observations.at` takes.
        extras: the columns that only some files have, such as "time", "bearing" and "equivalents" (rows, members).
    """

    values: Floats
    errors: Floats
    flags: Array
    variables: Array
    coordinates: dict[str, Array] = field(default_factory=dict)
    extras: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, values: Floats, coordinates: Mapping[str, Array], extras: Mapping[str, Array]) -> "Rows":
        count = len(values)
        errors, flags, variables = np.full(count, np.nan), np.zeros(count, np.int8), np.full(count, "", object)
        return cls(values, errors, flags, variables, dict(coordinates), dict(extras))

    def __len__(self) -> int:
        return len(self.values)

    def rescale(self, selected: Booleans, scale: Floats | float, offset: Floats | float) -> None:
        """Convert the values and the members' equivalents. `scale` and `offset` are scalars, or one a selected row."""
        self.values[selected] = self.values[selected] * scale + offset
        if (equivalents := self.extras.get("equivalents")) is not None:
            equivalents[selected] = (equivalents[selected].T * scale + offset).T

    def shift_to(self, selected: Booleans, values: Floats) -> None:
        """Replace the values by slightly different ones, and move the members' equivalents as far."""
        self.rescale(selected, 1.0, values - self.values[selected])
        self.values[selected] = values

    def set_extra(self, name: str, selected: Booleans, values: Array | float | str) -> None:
        dtype = object if isinstance(values, str) else np.asarray(values).dtype
        column = self.extras.get(name, np.full(len(self), _EMPTY[np.dtype(dtype).kind], dtype)).copy()
        column[selected] = values
        self.extras[name] = column

    def fill_coordinate(self, name: str, selected: Booleans, value: float) -> None:
        """Give a position to the selected rows that have none."""
        given = self.coordinates.get(name, np.full(len(self), np.nan))
        self.coordinates[name] = np.where(selected & np.isnan(given), value, given)

    def leave_out(self, selected: Booleans, flag: Flag) -> None:
        """Flag the selected rows that have no other flag yet."""
        self.flags[selected & (self.flags == Flag.USED)] = flag


def interleave(parts: Sequence[Rows]) -> Rows:
    """The first row of each part, then the second of each, and so on."""
    return _combine(parts, lambda arrays: np.stack(arrays, axis=1).reshape(-1, *arrays[0].shape[1:]))


def concatenate(parts: Sequence[Rows]) -> Rows:
    return _combine(parts, np.concatenate)


def _combine(parts: Sequence[Rows], join: Callable[[list[Array]], Array]) -> Rows:
    """Where a part lacks a column that another has, its rows are empty there."""
    if len(parts) == 1:
        return parts[0]

    def join_columns(tables: list[dict[str, Array]]) -> dict[str, Array]:
        examples = {name: array for table in tables for name, array in table.items()}
        return {
            name: join([table.get(name, _empty(example, len(part))) for table, part in zip(tables, parts, strict=True)])
            for name, example in examples.items()
        }

    return Rows(
        values=join([part.values for part in parts]),
        errors=join([part.errors for part in parts]),
        flags=join([part.flags for part in parts]),
        variables=join([part.variables for part in parts]),
        coordinates=join_columns([part.coordinates for part in parts]),
        extras=join_columns([part.extras for part in parts]),
    )


def _empty(example: Array, count: int) -> Array:
    return np.broadcast_to(np.array(_EMPTY[example.dtype.kind], example.dtype), (count, *example.shape[1:]))
