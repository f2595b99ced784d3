"""The first stage: the members at the observations."""

import math
from typing import Any, NamedTuple

import numpy as np

from pcanen.arrays import Array
from pcanen.ensemble import Anomalies, InMemory, Tile, whole_tile
from pcanen.geometry.grid import Grid
from pcanen.geometry.interpolation import Sites
from pcanen.kernels.local_fields import interpolate, sum_squares
from pcanen.kernels.runtime import threaded
from pcanen.update.letkf import pieces
from pcanen.update.letkf.tasks import Task, run_tasks

_THREAD_WORK = 2**20  # values that repay waking a thread


class Seen(NamedTuple):
    """H times the anomalies, (members, rows), and if it was asked for, each layer's mean variance over its sea."""

    members: Array
    variances: Array | None


class _Stencil(NamedTuple):
    """The part of H within a piece: its `rows`, with their weights at flat `cells` of the piece."""

    rows: Array
    cells: Array
    weights: Array


def observe(anomalies: Anomalies, sites: Sites, variances: bool = False) -> Seen:
    """Only the pieces that are observed are read, unless `variances` are wanted."""
    grid, members = anomalies.grid, anomalies.members
    if isinstance(anomalies, InMemory):
        everything = Task(slice(0, grid.stacked_shape[0]), whole_tile(grid))
        stencil = _Stencil(np.arange(len(sites)), sites.cells, sites.weights)
        seen, squares = _observe_piece(anomalies, variances, everything._replace(extra=stencil))
    else:
        seen, squares = np.zeros((members, len(sites))), np.zeros(grid.stacked_shape[0])
        tasks = _tasks(anomalies, sites, variances)
        for task, (part, own) in run_tasks(_observe_piece, anomalies, variances, tasks, "Observing members"):
            seen[:, task.extra.rows if len(task.extra.rows) < len(sites) else slice(None)] += part
            squares[task.layers] += own
    return Seen(seen, squares / ((members - 1) * np.maximum(_sea_cells(grid), 1)) if variances else None)


def _sea_cells(grid: Grid) -> Array:
    layers, columns = grid.stacked_shape[0], math.prod(grid.stacked_shape[1:])
    if grid.mask is None:
        return np.full(layers, columns)
    return columns - np.array([np.count_nonzero(layer) for layer in grid.mask.reshape(layers, columns)])


def _observe_piece(anomalies: Any, variances: bool, task: Task) -> tuple[Array, Array]:
    """This piece's share of H x, and its layers' sums of squares."""
    fields = np.ascontiguousarray(pieces.read(anomalies, task.layers, task.tile))
    members = len(fields)
    rows, cells, weights = task.extra
    seen, squares = np.empty((members, len(rows))), np.zeros(fields.shape[:2])
    grain = 1 + _THREAD_WORK // (1 + cells.size)
    threaded(interpolate, members, fields.reshape(members, -1), cells, weights, seen, grain=grain)
    if variances:
        threaded(sum_squares, members, fields, squares, grain=1 + _THREAD_WORK // fields[0].size)
    return seen, squares.sum(axis=0)


def _tasks(anomalies: Anomalies, sites: Sites, everywhere: bool) -> list[Task]:
    """The pieces to read, each with its `_Stencil`."""
    layers, *shape = anomalies.grid.stacked_shape
    columns = math.prod(shape)
    used = sites.weights != 0
    budget = pieces.Budget.of(anomalies)
    most = budget.piece // (4 * anomalies.members)
    if budget.whole_columns:
        runs = [slice(0, layers)]
        tiles = pieces.tiles(tuple(shape), most // layers, least_rows=256)
    else:
        observed = np.flatnonzero(np.bincount(sites.cells[used] // columns, minlength=layers))
        at_once = min(most, pieces.PIECE_BYTES // (4 * anomalies.members)) // columns
        runs = pieces.runs(anomalies.grid, np.arange(layers) if everywhere else observed, at_once)
        tiles = pieces.tiles(tuple(shape), most)

    run_of, tile_of = np.zeros(layers, np.intp), np.zeros(shape, np.int32)
    for number, run in enumerate(runs):
        run_of[run] = number
    for number, tile in enumerate(tiles):
        tile_of[tile] = number
    layer, column = np.divmod(sites.cells, columns)
    piece_of = np.where(used, run_of[layer] * len(tiles) + tile_of.ravel()[column], -1)
    count = max(len(sites), 1)
    pairs = np.sort((piece_of * count + np.arange(len(sites))[:, None])[used])
    pairs = pairs[np.diff(pairs, prepend=-1) > 0]  # each piece and row that meet, in order
    starts = np.searchsorted(pairs, count * np.arange(len(runs) * len(tiles) + 1))

    tasks = []
    for number in range(len(runs) * len(tiles)):
        rows = pairs[starts[number] : starts[number + 1]] % count
        if everywhere or len(rows):
            run, tile = runs[number // len(tiles)], tiles[number % len(tiles)]
            inside = piece_of[rows] == number
            cells = _within(sites.cells[rows], (layers, *shape), (run, *tile))
            tasks.append(Task(run, tile, _Stencil(rows, cells * inside, sites.weights[rows] * inside)))
    return tasks


def _within(cells: Array, shape: tuple[int, ...], piece: Tile) -> Array:
    """Flat indices into `shape`, as flat indices into a piece of it."""
    within = np.zeros_like(cells)
    for index, own in zip(np.unravel_index(cells.ravel(), shape), piece, strict=True):
        within = within * (own.stop - own.start) + index.reshape(cells.shape) - own.start
    return within
