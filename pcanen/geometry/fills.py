"""The numbers that stand for no value by convention. Any other number is data, however large."""

import numpy as np

from pcanen.support.arrays import Array, Booleans

_SMALL = np.array([-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -32767, -32768], np.float32)
_HUGE = np.array([1e20, 9.999e20, 1e30, 1e32, 9e33, 9.99e33, 1e34, 1e35, 1e36, 9.96921e36, 1e37, 1e38, 3.402823e38])


def is_huge_fill(values: Array) -> Booleans:
    """NaN, infinite, or of either sign one of the huge fills: 1e20, NetCDF's default, and the like."""
    missing = np.asarray(~(np.abs(values) < 0.99 * _HUGE[0]))
    if missing.any():
        sizes = np.abs(np.asarray(values)[missing]).astype(np.float64)
        nearest = _HUGE[np.searchsorted((_HUGE[1:] + _HUGE[:-1]) / 2, sizes)]
        missing[missing] = ~(sizes < 1e300) | (np.abs(sizes - nearest) < 1e-6 * nearest)
    return missing


def is_missing(values: Array) -> Booleans:
    """NaN, infinite, or any conventional fill value."""
    missing = is_huge_fill(values)
    if (values <= -999).any():
        missing |= np.isin(np.where(np.abs(values) < 1e6, values, 0).astype(np.float32), _SMALL)
    return missing
