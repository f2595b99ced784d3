"""Passes over a linear observation operator in compressed rows.

Row k has `weights[starts[k] : starts[k + 1]]` at the flat indices `cells[starts[k] : starts[k + 1]]`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .runtime import kernel

Array = NDArray[Any]


@kernel
def multiply(start: int, stop: int, fields: Array, starts: Array, cells: Array, weights: Array, out: Array) -> None:
    """Fill `out` (members, rows) with H x, for members `start:stop` of `fields` (members, cells)."""
    for m in range(start, stop):
        field = fields[m]
        for row in range(len(starts) - 1):
            total = 0.0
            for entry in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
                total += weights[entry] * field[np.uintp(cells[entry])]
            out[m, row] = total


@kernel
def add_stretch(
    fields: Array, first: int, signed: int, starts: Array, cells: Array, weights: Array, out: Array
) -> None:
    """Add to `out` (fields, rows) the part of H x from `fields`, which hold only the cells from `first` on.

    The fields after the first `signed` meet the weights' absolute values.
    """
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            cell, weight = cells[entry] - first, weights[entry]
            if 0 <= cell < fields.shape[1]:
                for index in range(len(fields)):
                    out[index, row] += (weight if index < signed else abs(weight)) * fields[index, cell]


@kernel
def heaviest_cells(starts: Array, cells: Array, weights: Array, out: Array) -> None:
    """Fill `out` with the cell that weighs most in each row. An empty row's entry is left as it is."""
    for row in range(len(starts) - 1):
        most = -1.0
        for entry in range(starts[row], starts[row + 1]):
            if abs(weights[entry]) > most:
                most, out[row] = abs(weights[entry]), cells[entry]


@kernel
def hash_rows(starts: Array, cells: Array, weights: Array, resolution: float, out: Array) -> None:
    """Mix each row's cells, and its weights rounded to 1 / `resolution`, into the unsigned `out`."""
    for row in range(len(starts) - 1):
        key = out[row]
        for entry in range(starts[row], starts[row + 1]):
            for value in (np.int64(cells[entry]), np.int64(np.rint(resolution * weights[entry]))):
                key = (key ^ (key >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(value + 1)
        out[row] = key
