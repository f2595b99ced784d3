"""Fields at several times, as one dataset on the coordinates of a model's file."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pcanen.files.lock import netcdf_lock
from pcanen.files.state_file import StateFile
from pcanen.support.arrays import Array


class Timeline:
    """`dataset` has the places of one `record` of `file`, and `times` of its own."""

    @netcdf_lock
    def __init__(self, file: StateFile, record: int, times: Array) -> None:
        self._file = file
        self._like = like = file.to_dataset(np.zeros(file.vector.shape, np.float32), record).load()
        self._records = {dim for name in file.variables for dim in file.roles.records(name)}
        timed = {"time", *(name for name, role in file.roles.stated.items() if role == "time")}
        of_the_record = [
            name
            for name, variable in like.coords.items()
            if set(variable.dims) <= self._records and (variable.dims or name in timed or variable.dtype.kind in "mMO")
        ]
        places = like.drop_vars([*file.variables, *of_the_record])
        places = places.isel(dict.fromkeys(self._records, 0), missing_dims="ignore").drop_attrs(deep=False)
        self.dataset = places.assign_coords(time=("time", times, {"standard_name": "time"}))
        self.dataset.encoding = {}

    def add(self, name: str, fields: Iterable[Array], suffix: str = "", along: str | None = None, **attrs: Any) -> None:
        """Add a statistic of the variable `name`. Each of `fields` has its layers, with NaN on land.

        They come time by time. With `along`, a coordinate of `dataset`, each time has a field for each of its values.
        """
        like, field = self._like[name], self._file.vector.fields[name]
        leading = {dim: self.dataset.sizes[dim] for dim in ("time", along) if dim}
        values = np.full((math.prod(leading.values()), *like.shape), np.nan, field.packing.precision)
        for place, layers in zip(values, fields, strict=True):
            for view in field.blocks_of(place, {}):
                view[...] = field.in_file_order(layers[:, *self._file.vector.cells(name)[1:]])
        sizes = leading | {str(dim): size for dim, size in like.sizes.items() if dim not in self._records}
        self.dataset[name + suffix] = list(sizes), values.reshape(*sizes.values()), like.attrs | attrs

    def add_states(
        self, states: list[Array], suffix: str = "", description: str = "", along: str | None = None
    ) -> None:
        """The same for every variable of whole `states`."""
        for name, layers in self._file.vector.spans.items():
            attrs = {"long_name": f"{description} of {name}"} if description else {}
            self.add(name, (state[layers] for state in states), suffix, along, **attrs)
