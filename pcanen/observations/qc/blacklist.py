"""The blacklist: when many outliers share a cause, name it, and leave out the other rows that have it too."""

from typing import NamedTuple

import numpy as np

from pcanen.observations.flags import Flag
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Booleans, Floats
from pcanen.support.errors import warn

_FEWEST_OF_A_PLATFORM = 5
_PLATFORMS_NAMED = 5


class UnitError(NamedTuple):
    """Observations in other units: `scale * value + offset` would be right."""

    scale: float
    offset: float
    words: str

    def convert(self, values: Floats) -> Floats:
        return self.scale * values + self.offset


_UNIT_ERRORS = (
    UnitError(1, 273.15, "they look like Celsius on a field in kelvin"),
    UnitError(1, -273.15, "they look like kelvin on a field in Celsius"),
    UnitError(5 / 9, -160 / 9, "they look like Fahrenheit on a field in Celsius"),
    UnitError(5 / 9, 273.15 - 160 / 9, "they look like Fahrenheit on a field in kelvin"),
    UnitError(0.01, 0, "they look 100 times too large, like per cent on a fraction, cm on m, or Pa on hPa"),
    UnitError(100, 0, "they look 100 times too small, like a fraction on per cent, m on cm, or hPa on Pa"),
    UnitError(0.001, 0, "they look 1000 times too large, like mm on m, or g/kg on kg/kg"),
    UnitError(1000, 0, "they look 1000 times too small, like m on mm, or kg/kg on g/kg"),
)


def blacklist_check(space: ObsSpace, threshold: float) -> ObsSpace:
    """Reject a platform whose rows are mostly outliers, and rows in the same wrong units or with the same fill value.

    A broken buoy's reading, or a per cent near zero, can lie near the forecast by chance. Operational centres
    blacklist stations on such statistics (Hollingsworth et al. 1986). Each cause draws a warning. `threshold` is
    not used, since the other checks have found the outliers.
    """
    if not (space.flags == Flag.OUTLIER).any():
        return space
    given = space.as_given()
    outliers = given.flags == Flag.OUTLIER
    names = [*given.grid.variables, *given.obs_types]
    blacklisted = np.zeros(len(given), bool)
    for quantity in np.unique(given.quantities[outliers]):
        rows = (given.quantities == quantity) & (outliers | given.used)
        what = f"observations of {names[quantity]}" if names[quantity] else "observations"
        broken = _find_broken_platforms(given, rows)
        if broken.any():
            blacklisted |= _blacklist_platforms(given, broken, what)
        blacklisted |= _blacklist_common_cause(given, rows & ~broken, what)
    return space.reject(space.from_given(blacklisted), "blacklist")


def find_unit_error(values: Floats, background: Floats) -> UnitError | None:
    """The change of units that brings most of `values` much nearer the forecast than they are, and than zero is."""
    misses = [np.quantile(np.abs(error.convert(values) - background), 0.6) for error in _UNIT_ERRORS]
    best, miss = _UNIT_ERRORS[int(np.argmin(misses))], min(misses)
    fits = miss < 0.1 * np.median(np.abs(values - background)) or best.scale > 1
    if not best.offset:
        fits &= miss < 0.5 * np.median(np.abs(background))
    return best if fits else None


def _find_broken_platforms(given: ObsSpace, rows: Booleans) -> Booleans:
    """Those of `rows` whose platform has mostly outliers, while the other platforms have few."""
    broken, outliers = np.zeros(len(given), bool), ~given.used[rows]
    if given.platforms is None or outliers.sum() < _FEWEST_OF_A_PLATFORM / 2:
        return broken
    platform = np.unique(given.platforms[rows].astype(str), return_inverse=True)[1]
    counts = np.bincount(platform)
    mostly_wrong = ((counts >= _FEWEST_OF_A_PLATFORM) & (2 * np.bincount(platform, outliers) > counts))[platform]
    if not mostly_wrong.all() and outliers[~mostly_wrong].mean() <= 0.25:
        broken[rows] = mostly_wrong
    return broken


def _blacklist_platforms(given: ObsSpace, broken: Booleans, what: str) -> Booleans:
    assert given.platforms is not None
    labels = np.unique(given.platforms[broken].astype(str)).tolist()
    named = ", ".join(labels[:_PLATFORMS_NAMED] + (["..."] if len(labels) > _PLATFORMS_NAMED else []))
    which = f"platform {named}" if len(labels) == 1 else f"platforms {named}"
    sharing, cause = find_cause(given, broken)
    if cause is None:
        sharing, cause = broken, "its sensor may be broken, or its units or position wrong"
    _report(sharing[broken], f"{what} from {which}", cause)
    return sharing


def _blacklist_common_cause(given: ObsSpace, rows: Booleans, what: str) -> Booleans:
    """A majority of outliers is always reported, and a fifth of the rows if their cause can be told."""
    outliers, count = np.sum(rows & ~given.used), rows.sum()
    majority = 2 * outliers > count
    if majority or (outliers >= 3 and 5 * outliers > count):
        sharing, cause = find_cause(given, rows)
        if majority or cause:
            general = "check their units, variable and date, or set outlier_threshold=null if they are right"
            _report(sharing[rows], what, cause or general)
            return sharing
    return np.zeros(len(given), bool)


def find_cause(given: ObsSpace, rows: Booleans) -> tuple[Booleans, str | None]:
    """Those of `rows` that have the fault of their outliers, and that fault in words, if one fits."""
    outliers = rows & ~given.used
    values = given.values[outliers]
    if (error := find_unit_error(values, given.background[outliers])) is not None:
        better = np.abs(error.convert(given.values) - given.background) < np.abs(given.innovation)
        return outliers | (rows & better), f"{error.words}, so convert them or state their units"
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() >= max(3, len(values) / 2):
        fill = distinct[counts.argmax()]
        cause = f"{fill:g} looks like a fill value or a stuck sensor, so leave it empty"
        return outliers | (rows & (given.values == fill)), cause
    return outliers, None


def _report(left_out: Booleans, what: str, cause: str) -> None:
    warn(f"{left_out.sum()} of {len(left_out)} {what} are many deviations from the forecast, and are left out; {cause}")
