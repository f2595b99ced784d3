"""Looking up in a file what a layout refers to: a number by its name, or a signature."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pcanen.files.layouts.schema import Lookup, Signature
from pcanen.files.netcdf import variables_by_group


def alternatives(lookup: Lookup | None) -> tuple[float | str, ...]:
    if lookup is None:
        return ()
    return lookup if isinstance(lookup, tuple) else (lookup,)


def find_number(dataset: xr.Dataset, lookup: Lookup | None) -> float | None:
    """The number that `lookup` stands for, or None. Of a variable with records, it is the last."""
    for choice in alternatives(lookup):
        if not isinstance(choice, str):
            return float(choice)
        indexed = re.fullmatch(r"(.+)\[(\d+)\]", choice)
        name, entry = (indexed[1], int(indexed[2])) if indexed else (choice, -1)
        values = np.ravel(_stored_value(dataset, name))
        if values.dtype.kind in "fiu" and values.size > max(entry, 0) and np.isfinite(values[entry]):
            return float(values[entry])
    return None


def _stored_value(dataset: xr.Dataset, name: str) -> Any:
    if name in dataset.variables and dataset.variables[name].ndim <= 1:
        return dataset.variables[name].values
    return dataset.attrs.get(name, "")


@dataclass(frozen=True, eq=False)
class Header:
    """What a file says about itself. `dataset` is its root group, and `source` its path, if it has one."""

    source: Any
    dataset: xr.Dataset

    @cached_property
    def groups(self) -> dict[str, list[str]]:
        """The names of the variables in each group below the root."""
        return variables_by_group(self.source)

    def matches(self, signatures: Sequence[Signature]) -> bool:
        return any(map(self._has_all, signatures))

    def _has_all(self, signature: Signature) -> bool:
        return (
            set(signature.dimensions) <= set(self.dataset.sizes)
            and set(signature.attributes) <= set(self.dataset.attrs)
            and all(self._has_value(name, value) for name, value in signature.values.items())
            and all(map(self._has_variable, signature.variables))
        )

    def _has_variable(self, path: str) -> bool:
        group, _, name = path.rpartition("/")
        return name in (self.groups.get(group, ()) if group else self.dataset.variables)

    def _has_value(self, name: str, expected: Any) -> bool:
        if isinstance(expected, str):
            return bool(re.fullmatch(expected, str(self.dataset.attrs.get(name, "")).strip(), re.IGNORECASE))
        return find_number(self.dataset, name) == expected
