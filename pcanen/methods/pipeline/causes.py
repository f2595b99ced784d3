"""Why many observations are far off: other units, a fill value, or one platform."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcanen.arrays import Array, Booleans, Floats, Indices

_LEAST_OF_A_PLATFORM = 5


class Slip(NamedTuple):
    """Observations in other units: `scale * value + offset` would be right."""

    scale: float
    offset: float
    words: str


_SLIPS = (
    Slip(1, 273.15, "they look like Celsius on a field in kelvin"),
    Slip(1, -273.15, "they look like kelvin on a field in Celsius"),
    Slip(5 / 9, -160 / 9, "they look like Fahrenheit on a field in Celsius"),
    Slip(5 / 9, 273.15 - 160 / 9, "they look like Fahrenheit on a field in kelvin"),
    Slip(0.01, 0, "they look 100 times too large, like per cent on a fraction, cm on m, or Pa on hPa"),
    Slip(100, 0, "they look 100 times too small, like a fraction on per cent, m on cm, or hPa on Pa"),
    Slip(0.001, 0, "they look 1000 times too large, like mm on m, or g/kg on kg/kg"),
    Slip(1000, 0, "they look 1000 times too small, like m on mm, or kg/kg on g/kg"),
)


@dataclass(frozen=True, eq=False)
class Given:
    """The rows that could be placed: `rows` numbers them among all that were given. `expected` is the forecast."""

    rows: Indices
    values: Floats
    expected: Floats
    variables: Indices
    platforms: Array | None


def blame(given: Given, far: Booleans, names: list[str]) -> tuple[Booleans, list[str]]:
    """The rows with a fault that many of those `far` off share, and a warning for each fault.

    A per cent near zero, or a broken buoy's reading, can lie near the forecast by chance.
    """
    suspects, messages = np.zeros(len(far), bool), []
    for variable in np.unique(given.variables[far]):
        own = given.variables == variable
        what = f"observations of {names[variable]}" if names[variable] else "observations"
        labels, broken = _broken_platforms(given, far, own)
        if labels:
            shared, cause = _cause(given, far, broken)
            suspects |= broken if cause is None else shared
            which = "platform" + "s" * (len(labels) > 1) + " " + ", ".join(labels[:5]) + ", ..." * (len(labels) > 5)
            cause = cause or "its sensor may be broken, or its units or position wrong"
            messages.append(_message(suspects[broken], f"{what} from {which}", cause))
            own &= ~broken
        count = int(np.sum(far & own))
        most = 2 * count > own.sum()
        if most or (count >= 3 and 5 * count > own.sum()):
            shared, cause = _cause(given, far, own)
            if most or cause:
                suspects |= shared
                general = "check their units, variable and date, or set outlier_threshold=null if they are right"
                messages.append(_message(suspects[own], what, cause or general))
    return suspects, messages


def _message(left_out: Booleans, what: str, cause: str) -> str:
    return (
        f"{left_out.sum()} of {len(left_out)} {what} are many deviations from the forecast, and are left out; {cause}"
    )


def _broken_platforms(given: Given, far: Booleans, own: Booleans) -> tuple[list[str], Booleans]:
    """Those with most of their rows far off, while the others' are not: their names, and their rows."""
    broken = np.zeros(len(far), bool)
    if given.platforms is None or np.sum(far & own) < _LEAST_OF_A_PLATFORM / 2:
        return [], broken
    labels, platform = np.unique(given.platforms[own].astype(str), return_inverse=True)
    counts = np.bincount(platform)
    bad = (counts >= _LEAST_OF_A_PLATFORM) & (2 * np.bincount(platform, far[own]) > counts)
    others = far[own][~bad[platform]]
    if not others.size or others.mean() > 0.25:
        return [], broken
    broken[own] = bad[platform]
    return labels[bad].tolist(), broken


def _cause(given: Given, far: Booleans, group: Booleans) -> tuple[Booleans, str | None]:
    """The rows of `group` that have the fault of those far off, and that fault in words, if one fits."""
    values, expected = given.values[far & group], given.expected[far & group]
    slip = fitting_slip(values, expected)
    if slip is not None:
        mended = slip.scale * given.values + slip.offset
        better = np.abs(mended - given.expected) < np.abs(given.values - given.expected)
        return group & (far | better), f"{slip.words}, so convert them or state their units"
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() >= max(3, len(values) / 2):
        fill = distinct[counts.argmax()]
        return group & (
            far | (given.values == fill)
        ), f"{fill:g} looks like a fill value or a stuck sensor, so leave it empty"
    return group & far, None


def fitting_slip(values: Floats, expected: Floats) -> Slip | None:
    """The change of units that brings most of `values` much nearer the forecast than they are, and than zero is."""
    misses = [np.quantile(np.abs(slip.scale * values + slip.offset - expected), 0.6) for slip in _SLIPS]
    best = int(np.argmin(misses))
    fits = misses[best] < 0.1 * np.median(np.abs(values - expected)) or _SLIPS[best].scale > 1
    if not _SLIPS[best].offset:
        fits &= misses[best] < 0.5 * np.median(np.abs(expected))
    return _SLIPS[best] if fits else None
