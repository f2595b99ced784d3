"""Units as producers spell them, compared and converted by UDUNITS."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import Any

from pcanen.support import pint_units
from pcanen.support.errors import PcanenError

_UNSTATED = frozenset(["", "-", "--", "---", "?", "unknown", "n/a", "na", "none", "nan", "null", "no_unit", "no units"])
_DEGREES = r"(?:°|deg(?:rees?|s)?\.?)[ _]*"
_PRACTICAL_SALINITY = re.compile(r"p\.?s\.?u\.?|pss([ _-]?(19)?78)?|practical[ _]salinity([ _](units?|scale))?")
_WATER = "1000 kg m-3"  # a millimetre of rain is a kilogram on each square metre
_SALINITY_SCALES = re.compile(r"1(\.0*)?|ppt|ppth")

# Whole spellings, in lower case, that UDUNITS lacks or takes for something no scientist means (C for coulombs).
_SPELLINGS = {
    rf"(its-?90[ ,]*)?({_DEGREES})?(c|cel[cs]ius|centigrade)([ ,]*its-?90)?|oc": "degC",
    rf"({_DEGREES})?(k|kelvins?)": "K",
    rf"({_DEGREES})?(f|fahrenheit)": "degF",
    rf"(decimal[ _])?{_DEGREES}(n|north|e|east|t|true)?|dd": "degree",
    _PRACTICAL_SALINITY.pattern + r"|‰|0/00|per ?mill?e?|ppth|parts per thousand": "1e-3",
    r"\(?0 ?- ?1\)?|fraction|frac|(non-?|un)dimensional|dimensionless|unitless": "1",
    r"per ?cent(age)?|pct": "percent",
    r"db|dbars?|decibars?": "dbar",
    r"mb|mbars?|millibars?|hpa": "hPa",
    r"pa": "Pa",
    r"gpm|m of water equivalent": "m",
    r"mps|m/s(ec)?": "m/s",
    r"kts|kn": "knot",
    r"tenths": "0.1",
    r"o[ck]tas?": "0.125",
    r"mph": "mile/hour",
    r"kph|kmh": "km/hour",
    r"ppm ?v?|parts per million": "1e-6",
    r"ppb ?v?|parts per billion": "1e-9",
    r"ppt ?v|parts per trillion": "1e-12",
}


def stated(units: str) -> bool:
    """Whether `units` says anything: not empty, a dash or "unknown"."""
    return units.strip().lower() not in _UNSTATED


def known(units: str) -> bool:
    """Whether `units` can be read as a unit."""
    return stated(units) and _parse(units) is not None


def is_practical_salinity(units: str) -> bool:
    """Whether `units` is a spelling of psu."""
    return bool(_PRACTICAL_SALINITY.fullmatch(units.strip().lower()))


def convertible(source: str, target: str) -> bool:
    """Whether both are stated and measure the same kind of quantity: `convertible(units, "Pa")` finds a pressure."""
    return stated(source) and stated(target) and _linear_map(source, target, False) is not None


def same_units(one: str, other: str, *, salinity: bool = False) -> bool:
    """Whether a number means the same in both. Units that are not stated agree with any.

    >>> same_units("meter second-1", "m s**-1"), same_units("psu", "1e-3"), same_units("K", "Celsius")
    (True, True, False)
    """
    return _linear_map(one, other, salinity) == (1.0, 0.0)


def conversion(source: str, target: str, *, salinity: bool = False) -> tuple[float, float]:
    """(scale, offset), such that a value in `source` times scale plus offset is in `target`.

    An error or a difference takes the scale alone. Units that are not stated need no conversion. CF gives
    salinity the unit 1 or 1e-3 for the same numbers; `salinity` says that the quantity is one.

    >>> conversion("degree_C", "K")
    (1.0, 273.15)
    """
    if (found := _linear_map(source, target, salinity)) is not None:
        return found
    for units in (source, target):
        if not known(units):
            raise PcanenError(f"{units!r} is not a known unit, so {source} cannot be converted to {target}")
    raise PcanenError(f"{source} cannot be converted to {target}")


@lru_cache(maxsize=256)
def _linear_map(source: str, target: str, salinity: bool) -> tuple[float, float] | None:
    """(scale, offset) from `source` to `target`, or None if no such pair converts them."""
    if source == target or not (stated(source) and stated(target)):
        return 1.0, 0.0
    spellings = [_normalize_spelling(source), _normalize_spelling(target)]
    if salinity or is_practical_salinity(source) or is_practical_salinity(target):
        spellings = ["1e-3" if _SALINITY_SCALES.fullmatch(text.lower()) else text for text in spellings]
    if spellings[0] == spellings[1]:
        return 1.0, 0.0
    one, other = map(_parse, spellings)
    if one is None or other is None:
        return (1.0, 0.0) if _letters(source) == _letters(target) else None
    if spellings[0].startswith("mm") and spellings[1].startswith("kg") and not one.is_convertible(other):
        one = one * _parse(_WATER)
    elif spellings[0].startswith("kg") and spellings[1].startswith("mm") and not one.is_convertible(other):
        other = other * _parse(_WATER)
    if not one.is_convertible(other) or _is_angle(one) != _is_angle(other):
        return None
    span = 2.0**30  # a long step, so that the offset's rounding does not reach the scale
    offset, halfway, far = (float(one.convert(value, other)) for value in (0.0, span / 2, span))
    if not (math.isfinite(offset) and math.isclose(2 * halfway, far + offset, rel_tol=1e-9)):
        return None  # UDUNITS also converts to reciprocals and logarithms
    return float(f"{(far - offset) / span:.14g}"), float(f"{offset:.14g}")


def _normalize_spelling(units: str) -> str:
    """The spelling that UDUNITS reads as the producer meant it."""
    text = unicodedata.normalize("NFKC", units.replace("º", "°")).replace("\u2212", "-").strip()
    for pattern, spelling in _SPELLINGS.items():
        if re.fullmatch(pattern, text.lower()):
            return spelling
    text = re.sub(r"[{}]", "", text).replace("\u03bc", "u")
    text = re.sub(r"^([un])M$", r"\1mol/L", text)
    if re.fullmatch(r"[KCM]?M(/(S|SEC|H|HR|DAY))?|[KM]?G/(KG|L|M3)", text):  # older files are all in capitals
        text = text.lower()
    return re.sub(r"\b([ck]?m)s(?=(\^|\*\*)?-[12]\b)", r"\1 s", text)  # ms-1 is a speed, and not a millisecond


@lru_cache(maxsize=256)
def _parse(units: str) -> Any:
    """A `cf_units.Unit`, or None if UDUNITS does not know the unit. Without cf-units, Pint stands in."""
    try:
        import cf_units
    except ModuleNotFoundError:
        return pint_units.parse(_normalize_spelling(units))

    try:
        with cf_units.suppress_errors():
            unit = cf_units.Unit(_normalize_spelling(units))
    except ValueError:
        return None
    return unit if unit.is_udunits() else None


def _is_angle(unit: Any) -> bool:
    """UDUNITS would convert degrees to per cent, since a radian is a pure number."""
    return bool(unit.definition.endswith("rad"))


def _letters(units: str) -> str:
    """What is left without case and punctuation, by which two unknown units are compared."""
    return re.sub(r"[\s_.*^°]|deg(rees?)?", "", units.lower())
