"""The values that a quantity cannot pass, by what it is."""

import math
import re

import numpy as np
import xarray as xr

from pcanen.files.cf.roles import standard_name, text, title
from pcanen.support.arrays import Array
from pcanen.support.units import conversion, convertible, known, stated

_MOST_OF_A_FRACTION = 2.0
_SIGNED = (
    r"tendency|anomal|change|difference|minus|perturbation|increment|bias|transport|advect|derivative|\blog|\bln\b"
    r"|zonal|meridional|(east|north|up)ward (?!shortwave|longwave)|component|vertical (wind|water) speed|^[uvwxy]\b"
    r"|velocity|\bnet\b|temperature|gradient|trend|departure"
)
_DOWNWARD = r"precipitation|fall|downwelling"
_FRACTIONS = (
    r"area fraction|albedo|fraction of (cell|(sea )?ice|snow|cloud)|ice (fraction|concentration|cover|area\b)"
    r"|(cloud|snow) (cover|fraction)|volume fraction|volumetric soil|vegetation fraction|fractional ice"
)
_AMOUNTS = (
    r"precipitation|\brain(fall)?\b|snowfall|thickness|snow (depth|amount|water)|(mass|mole) fraction|concentration"
    r"|humidity|mixing ratio|salinity$|(wind|water|ice) speed|wave .*height|significant height|kinetic energy"
    r"|(mass|moisture|water) content|optical depth|chlorophyll|downwelling (short|long)wave flux|layer depth"
    r"|ice volume"
)
_FRACTION_NAMES = r"aice(_[dhm])?|a_i|siconca?|sic|ci|icec|ice_conc|seaice|[thml]cc|clt|cldfra"
_AMOUNT_NAMES = r"hice|sithick|sivol|hsno|snowh|tp|pr|prate|precip|rain(n?c)?|q(vapor|cloud|rain|ice|snow|graup)"
_IN_THE_AIR = r"humid|vapou?r|cloud|\bin air\b|mixing ratio|aerosol|ozone|hydrometeor|graupel"
_NAMES_IN_THE_AIR = r"q[vcrisg]?|q(vapor|cloud|rain|ice|snow|graup)|hu[sr]s?|sphum|s[ph]?hum|spfh|r?hum|rh|cl[wi]"
_DEGREES = r"deg(rees?)?([ _]?(t|true|n(orth)?[ _]?clockwise|clockwise.*|from.*))?|\N{DEGREE SIGN}"
_RADIANS = r"rad(ians?)?"
_DIRECTION = r"direction\b|\b(w|wind ?|wave ?|mean ?|peak ?|cur ?)?dir\b|\b(mwd|mdww|mdts|heading|bearing|phase)\b"
_NO_DIRECTION = r"spread|width|deviation|\b[xyuv] direction|(zonal|meridional|vertical) direction"


def turn_in(units: str) -> float | None:
    """A full turn in `units`, which are degrees unless they are stated. None if they are no angle's."""
    units = units.strip().lower()
    if re.fullmatch(_RADIANS, units):
        return 2 * math.pi
    return 360.0 if re.fullmatch(_DEGREES, units) or not stated(units) else None


def is_direction(description: str) -> bool:
    words = description.lower().replace("_", " ")
    return bool(re.search(_DIRECTION, words) and not re.search(_NO_DIRECTION, words))


def full_turn(name: str, variable: xr.Variable) -> float | None:
    """A full turn, if a variable's units or its description say that it is an angle."""
    units = text(variable, "units")
    return (
        turn_in(units) if stated(units) or is_direction(f"{title(variable)} {standard_name(variable)} {name}") else None
    )


def is_in_the_air(name: str, variable: xr.Variable) -> bool:
    """Whether a variable is an amount of something that the air carries, such as vapour or cloud."""
    words = _words(f"{standard_name(variable)} {title(variable)} {name}")
    by_name = re.fullmatch(_NAMES_IN_THE_AIR, name.lower())
    return bool(by_name or re.search(_IN_THE_AIR, words)) and not re.search("soil|sea water", words)


def is_signed(description: str) -> bool:
    """Whether a standard name or a description speaks of a quantity that may have either sign."""
    words = _words(description)
    return bool(re.search(_SIGNED, words) or ("flux" in words and not re.search(_DOWNWARD, words)))


def _words(description: str) -> str:
    return re.sub(r"[_\s-]+", " ", description.lower())


def natural_limits(name: str, variable: xr.Variable) -> tuple[float, float]:
    """By the standard name; failing that by the description; failing that by the name.

    A fraction that has no units may be in per cent, which only its values can show: see `limits_of`.
    """
    said = standard_name(variable) or title(variable)
    words, units = _words(said or name), text(variable, "units")
    if is_signed(words):
        return -math.inf, math.inf
    ratio = convertible("1", units)
    if re.search(_FRACTIONS, words) or (not said and re.fullmatch(_FRACTION_NAMES, name.lower())):
        return 0.0, conversion("1", units)[0] if ratio else math.inf if known(units) else 1.0
    if re.search(_AMOUNTS, words) or (not said and re.fullmatch(_AMOUNT_NAMES, name.lower())):
        return 0.0, math.inf
    return -math.inf, math.inf


def limits_of(limits: tuple[float, float], values: Array) -> tuple[float, float]:
    """Those natural `limits` that a field keeps. One that is far past a limit holds anomalies, or per cent."""
    low, high = limits
    least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    slack = 0.05 * (most - least)
    if high == 1 and most > _MOST_OF_A_FRACTION:
        high = 100.0
    return -math.inf if least < low - slack else low, math.inf if most > high + slack else high
