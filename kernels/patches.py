"""Cutting a state into shifted patches, and putting decoded patches back together.

Each axis has its own map (members, patches, window) of indices, and of blending weights; a
one-dimensional grid has a first axis of length 1. States are (channels, rows, columns), and patches
(members, row patches, column patches, window rows, window columns, channels), as a network takes them.
"""

from typing import Any

from numpy.typing import NDArray

from .runtime import kernel

Array = NDArray[Any]
Pair = tuple[Array, Array]


@kernel
def patch(start: int, stop: int, state: Array, indices: Pair, patches: Array) -> None:
    """Fill members `start:stop` of `patches`."""
    rows, columns = indices
    for m in range(start, stop):
        for p in range(rows.shape[1]):
            for q in range(columns.shape[1]):
                for i in range(rows.shape[2]):
                    for c in range(len(state)):
                        line = state[c, rows[m, p, i]]
                        for j in range(columns.shape[2]):
                            patches[m, p, q, i, j, c] = line[columns[m, q, j]]


@kernel
def unpatch(start: int, stop: int, patches: Array, indices: Pair, weights: Pair, states: Array) -> None:
    """Add the weighted patches of members `start:stop` into `states`, (members, channels, rows, columns)."""
    rows, columns = indices
    row_weights, column_weights = weights
    for m in range(start, stop):
        for p in range(rows.shape[1]):
            for q in range(columns.shape[1]):
                for i in range(rows.shape[2]):
                    for c in range(states.shape[1]):
                        line, weight = states[m, c, rows[m, p, i]], row_weights[m, p, i]
                        for j in range(columns.shape[2]):
                            line[columns[m, q, j]] += weight * column_weights[m, q, j] * patches[m, p, q, i, j, c]
