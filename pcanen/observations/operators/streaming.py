"""Applying a linear operator to members that are read a piece at a time, here or on Dask."""

from typing import Any, NamedTuple

import numpy as np

from pcanen.ensemble.anomalies import Anomalies, InMemory, Tile, Variances, whole_tile
from pcanen.kernels.members import sum_squares
from pcanen.kernels.runtime import threaded
from pcanen.observations.operators.linear import LinearOperator
from pcanen.support.arrays import Array, Indices
from pcanen.tiles import pieces
from pcanen.tiles.tasks import Task, run_tasks

_THREAD_WORK = 2**20  # values that repay waking a thread


class Observed(NamedTuple):
    """HA, (members, rows), in the members' precision, and the members' variances if they were asked for."""

    obs_anomalies: Array
    variances: Variances | None


class _Share(NamedTuple):
    """The part of H within one piece: which rows it has, and their operator on the piece's flat cells."""

    rows: Indices | slice
    operator: LinearOperator


def observe_anomalies(operator: LinearOperator, anomalies: Anomalies, *, variances: bool = False) -> Observed:
    """Only the pieces that are observed are read, unless `variances` are wanted."""
    grid, members = anomalies.grid, anomalies.members
    if isinstance(anomalies, InMemory):
        everything = Task(slice(0, grid.stacked_shape[0]), whole_tile(grid), _Share(slice(None), operator))
        obs_anomalies, squares = _observe_piece(anomalies, variances, everything)
    else:
        obs_anomalies, squares = np.zeros((members, len(operator)), np.float32), np.zeros(grid.stacked_shape[0])
        tasks = _plan_tasks(anomalies, operator, variances)
        for task, (part, part_squares) in run_tasks(_observe_piece, anomalies, variances, tasks, "Observing members"):
            obs_anomalies = obs_anomalies.astype(part.dtype, copy=False)
            obs_anomalies[:, task.extra.rows] += part
            squares[task.layers] += part_squares
    return Observed(obs_anomalies, Variances(grid, squares, members) if variances else None)


def measure_variances(anomalies: Anomalies) -> Variances:
    if isinstance(anomalies, InMemory):
        return Variances.of(anomalies.values, anomalies.grid)
    no_rows = LinearOperator.at_cells(np.arange(0), anomalies.grid.size)
    variances = observe_anomalies(no_rows, anomalies, variances=True).variances
    assert variances is not None
    return variances


def _observe_piece(anomalies: Any, variances: bool, task: Task) -> tuple[Array, Array]:
    """This piece's share of HA, and its layers' sums of squares."""
    fields = np.ascontiguousarray(pieces.read(anomalies, task.layers, task.tile))
    members = len(fields)
    squares = np.zeros(fields.shape[:2])
    if variances:
        threaded(sum_squares, members, fields, squares, grain=1 + _THREAD_WORK // fields[0].size)
    return task.extra.operator(fields.reshape(members, -1), fields.dtype), squares.sum(axis=0)


def _plan_tasks(anomalies: Anomalies, operator: LinearOperator, everywhere: bool) -> list[Task]:
    """The pieces to read, each with its `_Share`."""
    shape = anomalies.grid.stacked_shape
    entries = np.flatnonzero(operator.weights)
    layer, column = np.divmod(operator.cells[entries], anomalies.grid.layer_size)
    wanted = np.arange(shape[0]) if everywhere else np.flatnonzero(np.bincount(layer))
    runs, tiles = pieces.cut_into_pieces(anomalies, wanted)

    run_of, tile_of = np.zeros(shape[0], np.int32), np.zeros(shape[1:], np.int32)
    for number, run in enumerate(runs):
        run_of[run] = number
    for number, tile in enumerate(tiles):
        tile_of[tile] = number
    piece_of = run_of[layer] * len(tiles) + tile_of.ravel()[column]
    sizes = np.bincount(piece_of, minlength=len(runs) * len(tiles))
    by_piece = np.split(entries[np.argsort(piece_of, kind="stable")], np.cumsum(sizes)[:-1])

    entry_rows, tasks = operator.entry_rows, []
    for number in np.flatnonzero(sizes + everywhere).tolist():
        run, tile = runs[number // len(tiles)], tiles[number % len(tiles)]
        inside = by_piece[number]
        counts = np.bincount(entry_rows[inside])
        rows = np.flatnonzero(counts)
        cells = _cells_within(operator.cells[inside], shape, (run, *tile))
        size = int(np.prod(pieces.shape_of((run, *tile))))
        part = LinearOperator.from_rows(counts[rows], cells, operator.weights[inside], size)
        tasks.append(Task(run, tile, _Share(rows if len(rows) < len(operator) else slice(None), part)))
    return tasks


def _cells_within(cells: Indices, shape: tuple[int, ...], piece: Tile) -> Indices:
    """Flat indices into `shape`, as flat indices into a piece of it."""
    within = np.zeros(len(cells), np.intp)
    for index, part in zip(np.unravel_index(cells, shape), piece, strict=True):
        within = within * (part.stop - part.start) + index - part.start
    return within
