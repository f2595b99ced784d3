"""Putting an analysis together from the pieces in which it is made."""

from typing import Any

import numpy as np

from pcanen.ensemble.anomalies import Tile
from pcanen.ensemble.store import allocate, each, is_on_disk, put
from pcanen.support.arrays import Indices
from pcanen.tiles.pieces import shape_of
from pcanen.update.letkf.weights import Fields


class Mosaic:
    """The `fields` of all `layers` in a `region`, as (layers, *region). With `on_disk`, that is where members go."""

    def __init__(self, layers: int, region: Tile, *, on_disk: bool = False) -> None:
        self._region, self._shape, self._on_disk = region, (layers, *shape_of(region)), on_disk
        self._fields: Fields | None = None  # made for the first piece, which shows the precision

    @property
    def fields(self) -> Fields:
        assert self._fields is not None
        return self._fields

    def put(self, piece: Fields, layers: slice, tile: Tile, columns: Indices | None = None) -> None:
        """Store a `piece` of `layers` in `tile`, or only its flat `columns`."""
        shape, dtype = (layers.stop - layers.start, *shape_of(tile)), piece.spread.dtype
        increment, spread, anomalies = piece
        piece = Fields(increment.reshape(shape), spread.reshape(shape), anomalies.reshape(len(anomalies), *shape))
        if self._fields is None:
            if shape == self._shape and not self._on_disk:
                self._fields = piece
                return
            anomalies = allocate((len(piece.anomalies), *self._shape), dtype, on_disk=self._on_disk)
            self._fields = Fields(np.zeros(self._shape, dtype), np.zeros(self._shape, dtype), anomalies)

        spans = (
            slice(span.start - whole.start, span.stop - whole.start)
            for span, whole in zip(tile, self._region, strict=True)
        )
        window: Any = ..., layers, *spans
        for whole, part in zip(self._fields, piece, strict=True):
            if columns is None:
                put(whole[window], part)
                continue
            pairs = zip(each(whole[window]), part, strict=True) if is_on_disk(whole) else [(whole[window], part)]
            cells: Any = ..., *np.unravel_index(columns, shape[1:])
            for target, values in pairs:
                target[cells] = values[cells]
