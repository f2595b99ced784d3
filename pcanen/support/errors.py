"""The library's exceptions and warning, and the argument checks that raise them."""

import math
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any

import numpy as np

from pcanen.support.arrays import Array
from pcanen.support.memory import measure_free_memory


class PcanenError(ValueError):
    """A refusal: one line that names the input, the cause and the mend."""


class DivergenceError(PcanenError):
    """A model, a filter or a training run stopped being usable.

    From `assimilate` and `twin`, `partial` holds the dataset of the cycles that were completed.
    """

    partial: Any = None


class PcanenWarning(UserWarning):
    """The work went on, but perhaps not as intended."""


_noted_warnings: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Yield a list that gains the text of each `warn`, whatever the caller's filters do with it."""
    texts: list[str] = []
    token = _noted_warnings.set(texts)
    try:
        yield texts
    finally:
        _noted_warnings.reset(token)


def warn(message: str) -> None:
    if (texts := _noted_warnings.get()) is not None:
        texts.append(message)
    warnings.warn(message, PcanenWarning, stacklevel=3)


def first_line(error: BaseException) -> str:
    """Another library's complaint, short enough to quote in a refusal."""
    return (str(error).strip().splitlines() or [type(error).__name__])[0]


def whole(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise PcanenError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def finite(name: str, value: Any, least: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value) or value < least:
        bound = f" of at least {least:g}" if math.isfinite(least) else ""
        raise PcanenError(f"{name} must be a finite number{bound}, not {value!r}")
    return float(value)


def positive(name: str, value: Any, *, infinite: bool = False) -> float:
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not (number and value > 0 and (infinite or math.isfinite(value))):
        raise PcanenError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise PcanenError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def floats(name: str, values: Any) -> Array:
    """`values` as C-contiguous native floats with masked entries NaN. Only float32 is not widened."""
    try:
        array = np.asanyarray(values)
        if array.dtype.kind not in "fiuO":
            raise TypeError
        single = array.dtype.kind == "f" and array.dtype.itemsize == 4
        array = array.astype(np.float32 if single else np.float64, order="C", copy=False)
    except (TypeError, ValueError):
        raise PcanenError(f"{name} must be a rectangular array of real numbers") from None
    return array.filled(np.nan) if isinstance(array, np.ma.MaskedArray) else np.asarray(array)


def require_memory(what: str, size: float, mend: str) -> None:
    """Refuse at once a request for `size` bytes that the machine, or the job's share of it, cannot meet."""
    if size > 2**28 and size > (free := measure_free_memory()):
        raise PcanenError(f"{what} needs about {size / 1e9:,.1f} GB but {free / 1e9:.1f} GB is free; {mend}")
