"""Putting an analysis together from the pieces in which it is made."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from pcanen.ensemble.anomalies import Tile
from pcanen.ensemble.store import Store
from pcanen.support.arrays import Indices
from pcanen.tiles.pieces import shape_of
from pcanen.update.letkf.weights import Fields

_allocating = threading.Lock()  # two tiles may bring their first piece at once


class Mosaic:
    """The `fields` of all `layers` in a `region`, as (layers, *region). `make_room` gives the members their place."""

    def __init__(self, layers: int, region: Tile, make_room: Callable[..., Store] | None = None) -> None:
        self._region, self._shape, self._make_room = region, (layers, *shape_of(region)), make_room
        self._fields: Fields | None = None  # made for the first piece, which shows the precision

    @property
    def fields(self) -> Fields:
        assert self._fields is not None
        return self._fields

    def _allocate(self, members: int, dtype: np.dtype) -> Fields:
        if self._make_room is None:
            return Fields.zeros(members, self._shape, dtype)
        increment, spread = Store.zeros(self._shape, dtype), Store.zeros(self._shape, dtype)
        return Fields(increment.array, spread.array, self._make_room((members, *self._shape), dtype).array)

    def put(self, piece: Fields, layers: slice, tile: Tile, columns: Indices | None = None) -> None:
        """Store a `piece` of `layers` in `tile`, or only its flat `columns`."""
        shape, dtype = (layers.stop - layers.start, *shape_of(tile)), piece.spread.dtype
        increment, spread, anomalies = piece
        piece = Fields(increment.reshape(shape), spread.reshape(shape), anomalies.reshape(len(anomalies), *shape))
        with _allocating:
            if self._fields is None:
                if shape == self._shape and self._make_room is None:
                    self._fields = piece
                    return
                self._fields = self._allocate(len(piece.anomalies), dtype)

        spans = (
            slice(span.start - whole.start, span.stop - whole.start)
            for span, whole in zip(tile, self._region, strict=True)
        )
        window: Any = ..., layers, *spans
        for whole, part in zip(self._fields, piece, strict=True):
            if columns is None:
                Store(whole[window]).write(part)
                continue
            cells: Any = ..., *np.unravel_index(columns, shape[1:])
            for target, values in zip(Store(whole[window]), part, strict=True):
                target[cells] = values[cells]
