"""Observed temperature and salinity on the scales that an ocean model uses (TEOS-10)."""

import numpy as np

from pcanen.arrays import Floats
from pcanen.geometry.levels import sea_pressure

_USUAL_SALINITY = 35.0  # where none was measured; an error of 1 moves a potential temperature 0.001 K at 1000 m
_REFERENCE_RATIO = 35.16504 / 35


def temperature(celsius: Floats, given: str, wanted: str, depth: Floats, lat: Floats, salinity: Floats) -> Floats:
    """From one of "in-situ", "potential" and "conservative" to another. `salinity` is practical, or NaN."""
    import gsw

    decibars = sea_pressure(depth, lat) / 1e4
    absolute = _REFERENCE_RATIO * np.where((salinity >= 0) & (salinity < 50), salinity, _USUAL_SALINITY)
    with np.errstate(invalid="ignore", over="ignore"):
        if given == "in-situ":
            conservative = gsw.CT_from_t(absolute, celsius, decibars)
        else:
            conservative = gsw.CT_from_pt(absolute, celsius) if given == "potential" else celsius
        if wanted == "in-situ":
            converted = gsw.t_from_CT(absolute, conservative, decibars)
        else:
            converted = gsw.pt_from_CT(absolute, conservative) if wanted == "potential" else conservative
    return np.where((celsius > -12) & (celsius < 80), converted, celsius)  # a wild value must stay one


def absolute_salinity(practical: Floats, depth: Floats, lat: Floats, lon: Floats) -> Floats:
    """In g/kg. Where the position is not known, the composition is taken to be the standard one."""
    import gsw

    located = (np.abs(lat) <= 90) & (np.abs(lon) <= 720) & np.isfinite(depth) & (practical >= 0)
    absolute = _REFERENCE_RATIO * practical
    decibars = sea_pressure(depth[located], lat[located]) / 1e4
    absolute[located] = gsw.SA_from_SP(practical[located], decibars, lon[located], lat[located])
    return np.where(np.isnan(absolute), _REFERENCE_RATIO * practical, absolute)
