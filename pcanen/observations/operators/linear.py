"""A linear observation operator: a sparse matrix."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from pcanen.kernels import sparse as kernels
from pcanen.kernels.runtime import threaded
from pcanen.support.arrays import Array, Booleans, Floats, Indices, totals

_THREAD_WORK = 2**20  # multiply-adds that repay waking a thread


@dataclass(frozen=True, eq=False)
class LinearOperator:
    """Row k has `weights[starts[k] : starts[k + 1]]` at the same stretch of `cells`, which count up to `size`.

    A point keeps all the corners of its stencil, even those with no weight, so that points between the same
    corners can be told to be so.
    """

    starts: Indices
    cells: Indices
    weights: Floats
    size: int

    @classmethod
    def from_rows(cls, counts: Indices, cells: Indices, weights: Floats, size: int) -> "LinearOperator":
        """Row k has the next `counts[k]` of `cells` and `weights`."""
        index: Any = np.int32 if max(size, len(cells)) < 2**31 else np.int64
        starts = np.zeros(len(counts) + 1, index)
        np.cumsum(counts, out=starts[1:])
        return cls(starts, cells.astype(index, copy=False), weights, size)

    @classmethod
    def from_matrix(cls, matrix: Any) -> "LinearOperator":
        """From a SciPy matrix in compressed rows."""
        return cls.from_rows(np.diff(matrix.indptr), matrix.indices, matrix.data, matrix.shape[1])

    @classmethod
    def from_entries(cls, rows: Indices, cells: Indices, weights: Floats, shape: tuple[int, int]) -> "LinearOperator":
        """From entries in any order. Those at one cell of a row are added."""
        from scipy import sparse

        return cls.from_matrix(sparse.csr_array((weights, (rows, cells)), shape))

    @classmethod
    def from_stencil(cls, cells: Indices, weights: Floats, size: int) -> "LinearOperator":
        """`cells` and `weights` are (rows, corners)."""
        return cls.from_rows(np.full(len(cells), cells.shape[1]), cells.ravel(), weights.ravel(), size)

    @classmethod
    def at_cells(cls, cells: Indices, size: int) -> "LinearOperator":
        return cls.from_stencil(cells[:, None], np.ones((len(cells), 1)), size)

    @classmethod
    def empty(cls, rows: int, size: int) -> "LinearOperator":
        return cls.from_stencil(np.empty((rows, 0), np.intp), np.empty((rows, 0)), size)

    @classmethod
    def concatenate(cls, parts: list["LinearOperator"]) -> "LinearOperator":
        counts, cells, weights = zip(*((part.counts, part.cells, part.weights) for part in parts), strict=True)
        return cls.from_rows(np.concatenate(counts), np.concatenate(cells), np.concatenate(weights), parts[0].size)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, rows: Any) -> "LinearOperator":
        counts = self.counts[rows]
        entries = _list_entries(self.starts[:-1][rows], counts)
        return LinearOperator.from_rows(counts, self.cells[entries], self.weights[entries], self.size)

    def __call__(self, states: Array, dtype: DTypeLike = np.float64) -> Floats:
        """The sums are in float64, whatever `dtype` they are returned in."""
        fields = np.ascontiguousarray(states).reshape(-1, self.size)
        out = np.empty((len(fields), len(self)), dtype)
        grain = 1 + _THREAD_WORK // (1 + len(self.cells))
        threaded(kernels.multiply, len(fields), fields, *self._compressed, out, grain=grain)
        return out.reshape(*states.shape[:-1], len(self))

    @property
    def linear(self) -> "LinearOperator":
        return self

    @property
    def nonlinear(self) -> Booleans:
        return np.zeros(len(self), bool)

    def average(self, groups: Indices, shares: Floats, firsts: Indices) -> "LinearOperator":
        means, merged = self[firsts], np.bincount(groups) > 1
        parts = np.flatnonzero(merged[groups])
        shared = self[parts].scale(shares[parts])
        means.weights[_list_entries(means.starts[:-1][merged], means.counts[merged])] = 0
        np.add.at(means.weights, _list_entries(means.starts[groups[parts]], shared.counts), shared.weights)
        return means

    @property
    def counts(self) -> Indices:
        """The number of entries in each row."""
        return np.diff(self.starts)

    @property
    def entry_rows(self) -> Indices:
        return np.repeat(np.arange(len(self), dtype=self.cells.dtype), self.counts)

    @cached_property
    def magnitudes(self) -> Floats:
        """Each row's sum of absolute weights: 1 for an average, and 0 for a row that weighs nothing."""
        return self.sum_rows(np.abs(self.weights))

    @property
    def is_average(self) -> Booleans:
        """The rows whose weights are positive and add up to 1."""
        return np.isclose(self.magnitudes, 1, atol=1e-6) & np.isclose(self.sum_rows(self.weights), 1, atol=1e-6)

    def sum_rows(self, values: Array) -> Floats:
        """Each row's sum of `values`, which has one for each entry."""
        filled = self.counts > 0
        sums = np.zeros(len(self))
        sums[filled] = np.add.reduceat(values, self.starts[:-1][filled], dtype=np.float64)
        return sums

    def scale(self, factors: Array) -> "LinearOperator":
        """Each row times its factor."""
        return replace(self, weights=self.weights * np.repeat(factors, self.counts))

    def replace_rows(self, rows: Indices, others: "LinearOperator") -> "LinearOperator":
        """This operator, with `others` in place of the sorted `rows`."""
        if len(rows) == len(self):
            return others
        order = np.arange(len(self))
        order[rows] = len(self) + np.arange(len(rows))
        return LinearOperator.concatenate([self, others])[order]

    def heaviest_cells(self, otherwise: Indices) -> Indices:
        """The cell that weighs most in each row, or `otherwise` for an empty row."""
        cells = otherwise.astype(np.intp)
        kernels.heaviest_cells(*self._compressed, cells)
        return cells

    def hash_rows(self, labels: Indices, resolution: float = 0.0) -> Array:
        """A number that rows share if they have the same label and cells, and weights to 1 / `resolution`."""
        keys = labels.astype(np.uint64)
        kernels.hash_rows(*self._compressed, float(resolution), keys)
        return keys

    def add_stretch(self, fields: Array, first: int, signed: int, out: Floats) -> None:
        """Add to `out` what `fields`, which start at cell `first`, give: `signed` of them by H, and the rest by |H|."""
        kernels.add_stretch(fields, first, signed, *self._compressed, out)

    def spread_onto_cells(self, values: Floats) -> Floats:
        """|H|' times `values`: each row's value, shared among the cells that it weighs."""
        return totals(self.cells, np.abs(self.weights) * np.repeat(values, self.counts), self.size)

    @property
    def _compressed(self) -> tuple[Array, Array, Array]:
        return self.starts, self.cells, self.weights


def _list_entries(starts: Indices, counts: Indices) -> Indices:
    """The `counts[k]` numbers from each of `starts` on, one run after another."""
    ends = np.cumsum(counts, dtype=starts.dtype)
    entries = np.repeat(starts - ends + counts, counts)
    entries += np.arange(len(entries), dtype=entries.dtype)
    return entries
