"""How a variable's numbers are stored: its packing, its marks for missing values, and its valid range."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals

from pcanen.geometry.fills import is_huge_fill
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import warn

_PACKING = ("scale_factor", "add_offset")
_MARKS = ("_FillValue", "missing_value")
_ANY = (-math.inf, math.inf)
_STALE = ("actual_range", "data_min", "data_max", "actual_min", "actual_max")


def stale_attributes(attributes: Any) -> list[str]:
    """The names among `attributes` that describe a variable's values, and so are wrong once those change."""
    return [name for name in attributes if name in _STALE or str(name).lower().endswith("checksum")]


def same_packing(one: xr.Variable, other: xr.Variable) -> bool:
    """Whether the numbers that are read from two variables mean the same."""
    return all(str(one.attrs.get(key)) == str(other.attrs.get(key)) for key in (*_PACKING, "_FillValue"))


def with_values(variable: xr.Variable, values: Array) -> xr.Variable:
    """A copy of a variable with other values, and without the attributes that described the old ones."""
    changed = variable.copy(deep=False, data=values)
    for key in stale_attributes(variable.attrs):
        del changed.attrs[key]
    return changed


@dataclass(frozen=True, eq=False)
class Packing:
    """A value is `stored * scale + offset`, and is missing where netCDF4 would mask it or it is a huge fill.

    Attributes:
        dtype: of the stored numbers, unsigned if `_Unsigned` says so.
        marks, valid: the stored numbers that mean missing, and the lowest and highest that are valid.
        unpacked: whether xarray has already applied the scale and offset to what is read.
        precision: the dtype of the values.
    """

    dtype: np.dtype[Any]
    scale: float
    offset: float
    marks: Array
    valid: tuple[float, float]
    unpacked: bool
    precision: np.dtype[Any]

    @classmethod
    def of(cls, variable: xr.Variable, sample: Callable[[], Array] | None = None) -> "Packing":
        """`sample` reads some of the variable, should its valid range be ambiguous. Without it, none applies."""
        metadata = variable.encoding | variable.attrs
        unpacked = variable.dtype.kind == "f" and not variable.attrs.keys() & set(_PACKING)
        on_disk = np.dtype(variable.encoding.get("dtype", variable.dtype) if unpacked else variable.dtype)
        on_disk = on_disk.newbyteorder("=")
        unsigned = str(metadata.get("_Unsigned", "")).lower() == "true" and on_disk.kind == "i"
        dtype = np.dtype(f"u{on_disk.itemsize}") if unsigned else on_disk
        factors = [_numbers(metadata.get(key))[:1] for key in _PACKING]
        scale = float(factors[0][0]) if factors[0].size and factors[0][0] else 1.0
        offset = float(factors[1][0]) if factors[1].size else 0.0

        marks = [_numbers_in_type(metadata.get(key), on_disk) for key in _MARKS]
        if dtype.kind != "f" and dtype.itemsize > 1 and not marks[0].size and not unsigned:
            marks.append(_numbers_in_type(default_fillvals.get(on_disk.str[1:]), on_disk))
        narrow = dtype.itemsize <= 2 and all(factor.dtype == np.float32 for factor in factors if factor.size)
        precision = variable.dtype if variable.dtype.kind == "f" else np.dtype("f4" if narrow else "f8")
        precision = np.promote_types(precision.newbyteorder("="), np.float32)
        packing = cls(dtype, scale, offset, np.concatenate(marks).view(dtype), _ANY, unpacked, precision)
        return packing if sample is None else packing._with_range(metadata, on_disk, sample)

    def _with_range(self, metadata: Any, on_disk: np.dtype[Any], sample: Callable[[], Array]) -> "Packing":
        """CF gives the range in stored numbers, but tools that pack a file leave it in the values' units."""
        both = _numbers(metadata.get("valid_range"))
        ends = (
            [both[:1], both[1:]] if both.size == 2 else [_numbers(metadata.get(k)) for k in ("valid_min", "valid_max")]
        )
        if on_disk != self.dtype:
            ends = [end.view(self.dtype) if end.dtype == on_disk else end for end in ends]
        low, high = (float(end[0]) if end.size else default for end, default in zip(ends, _ANY, strict=True))
        in_floats = any(end.size and end.dtype.kind == "f" for end in ends)
        if self.dtype.kind == "f":
            with np.errstate(over="ignore"):
                low, high = np.array([low, high]).astype(self.dtype).tolist()
        elif in_floats and (self.scale, self.offset) != (1, 0):
            distinct = np.setdiff1d(self._stored(sample()), self.marks)
            distinct = distinct[np.isfinite(distinct)]
            as_stored = np.count_nonzero((distinct >= low) & (distinct <= high))
            whole = all(math.isinf(end) or end.is_integer() for end in (low, high))
            other = sorted((end - self.offset) / self.scale for end in (low, high))
            as_values = np.count_nonzero((distinct >= other[0] - 0.5) & (distinct <= other[1] + 0.5))
            if not whole or as_values > 2 * as_stored:
                low, high = np.rint(other).tolist()
        return replace(self, valid=(low, high))

    @property
    def limits(self) -> tuple[float, float]:
        """The valid range in the values' units."""
        low, high = sorted(end * self.scale + self.offset for end in self.valid)
        return low, high

    def _stored(self, read: Array) -> Array:
        if not self.unpacked:
            return read.astype(self.dtype, copy=False)
        if (self.scale, self.offset) == (1, 0):
            return read
        stored = (read.astype(np.float64) - self.offset) / self.scale
        return stored if self.dtype.kind == "f" else np.rint(stored)

    def unpack(self, read: Array) -> Array:
        """What was read, unpacked, with no regard to what is missing. It may be `read` itself."""
        if self.unpacked:
            return read.astype(self.precision, copy=False)
        values = self._stored(read).astype(self.precision, copy=False)
        return values if (self.scale, self.offset) == (1, 0) else values * self.scale + self.offset

    def unpack_masked(self, read: Array) -> Array:
        """The same with NaN where missing."""
        stored, values = self._stored(read), self.unpack(read)
        if not stored.size:
            return values
        lowest, highest = float(np.fmin.reduce(stored, axis=None)), float(np.fmax.reduce(stored, axis=None))
        tests = [stored == mark for mark in self.marks if lowest <= mark <= highest]
        if lowest < self.valid[0] or highest > self.valid[1]:
            tests += [stored < self.valid[0], stored > self.valid[1]]
        if tests:
            values = np.where(np.logical_or.reduce(tests), np.nan, values)
            lowest, highest = float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))
        return np.where(is_huge_fill(values), np.nan, values) if max(-lowest, highest) > 9e19 else values

    @property
    def is_plain(self) -> bool:
        """Whether the stored numbers are the values themselves, as floats."""
        return self.dtype.kind == "f" and (self.scale, self.offset) == (1, 0)

    def holds(self, values: Array) -> bool:
        """Whether `values`, NaN aside, can be stored as they are: none needs packing or clipping, or is a mark."""
        if not self.is_plain:
            return False
        lowest, highest = float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))
        largest = float(np.finfo(self.dtype).max)
        if not max(self.valid[0], -largest) <= lowest <= highest <= min(self.valid[1], largest):
            return False
        lowest, highest = self.dtype.type(lowest), self.dtype.type(highest)
        return not any(lowest <= mark <= highest for mark in self.marks)

    def pack(self, values: Array, name: str) -> Array:
        """The nearest stored numbers that are read back as data, with a warning if that took clipping."""
        integers = self.dtype.kind != "f"
        exact = (
            values if (self.scale, self.offset) == (1, 0) else (values.astype(np.float64) - self.offset) / self.scale
        )
        exact = np.rint(exact.astype(np.float64)) if integers else exact
        type_range = np.iinfo(self.dtype) if integers else np.finfo(self.dtype)
        low, high = max(self.valid[0], float(type_range.min)), min(self.valid[1], float(type_range.max))
        if integers:
            low, high = math.ceil(low), math.floor(high)
            while low in self.marks:
                low += 1
            while high in self.marks:
                high -= 1
        if beyond := np.count_nonzero((exact < low) | (exact > high)):
            ends = sorted(end * self.scale + self.offset for end in (low, high))
            warn(
                f"{beyond} values of {name} are beyond what its packing or valid range holds, {ends[0]:.6g} to "
                f"{ends[1]:.6g}, and were clipped; store the forecast as floats, or widen the range"
            )
        stored = np.clip(exact, low, high).astype(self.dtype)
        while (hole := np.isin(stored, self.marks)).any():
            inward = self.dtype.type(low if high in self.marks else high)
            stored[hole] = stored[hole] + 1 if integers else np.nextafter(stored[hole], inward)
        return stored

    def quantize(self, values: Array, name: str) -> Array:
        """`values` as the variable will hold them: as they would be read back after `pack`."""
        stored = self.pack(values, name)
        if not self.unpacked or (self.scale, self.offset) == (1, 0):
            return stored
        return stored.astype(np.float64) * self.scale + self.offset


def as_floats(variable: xr.Variable) -> Floats:
    """A coordinate or another helper field as floats, with NaN for its marks. Its valid range is not trusted."""
    return Packing.of(variable).unpack_masked(np.atleast_1d(variable.values)).astype(np.float64).reshape(variable.shape)


def savable_encoding(variable: xr.Variable) -> dict[Any, Any]:
    """The variable's encoding without the marks that xarray reads but refuses to write."""
    encoding = dict(variable.encoding)
    dtype = np.dtype(encoding.get("dtype", variable.dtype))
    if dtype.kind not in "fiu":
        return encoding
    for key in _MARKS:
        if dtype.kind != "f" and encoding.get(key) is not None and not _numbers_in_type(encoding[key], dtype).size:
            del encoding[key]
    if np.size(encoding.get("missing_value", 0)) > 1:
        encoding["missing_value"] = encoding["missing_value"][0]
    if encoding.get("_FillValue") is not None and encoding.get("missing_value") != encoding["_FillValue"]:
        encoding.pop("missing_value", None)
    if "source" in encoding and "_FillValue" not in variable.attrs:
        encoding.setdefault("_FillValue", None)  # or xarray adds NaN, and NetCDF's default fill turns into data
    return encoding


def _numbers(attribute: Any) -> Array:
    """An attribute as a row of numbers, which is empty if it holds none."""
    if isinstance(attribute, str):
        try:
            return np.array(attribute.replace(",", " ").split(), np.float64)
        except ValueError:
            return np.empty(0)
    values = np.ravel([] if attribute is None else attribute)
    return values if values.dtype.kind in "fiu" else np.empty(0)


def _numbers_in_type(attribute: Any, dtype: np.dtype[Any]) -> Array:
    """The numbers of an attribute that `dtype` can hold, in that type."""
    numbers = _numbers(attribute)
    numbers = numbers[np.isfinite(numbers)]
    with np.errstate(all="ignore"):
        cast = numbers.astype(dtype)
    if dtype.kind == "f":
        return cast
    return cast[(cast == numbers) | (cast.view(f"u{dtype.itemsize}") == numbers)]
