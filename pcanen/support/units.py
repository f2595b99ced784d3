"""Units as producers spell them, compared and converted by Pint. CF's spellings are those of UDUNITS."""

import re
import unicodedata
from functools import cache, lru_cache
from typing import Any, NamedTuple

from pcanen.support.errors import PcanenError

_UNSTATED = frozenset(["", "-", "--", "---", "?", "unknown", "n/a", "na", "none", "nan", "null", "no_unit", "no units"])
_DEGREES = r"(?:°|deg(?:rees?|s)?\.?)[ _]*"
_PRACTICAL_SALINITY = re.compile(r"p\.?s\.?u\.?|pss([ _-]?(19)?78)?|practical[ _]salinity([ _](units?|scale))?")
_WATER = "1000 kg m-3"  # a millimetre of rain is a kilogram on each square metre
_SALINITY_SCALES = re.compile(r"1(\.0*)?|ppt|ppth")

# Whole spellings, in lower case, that Pint lacks or takes for something no scientist means (C for coulombs).
_SPELLINGS = {
    rf"(its-?90[ ,]*)?({_DEGREES})?(c|cel[cs]ius|centigrade)([ ,]*its-?90)?|oc|k @ 273\.15": "degC",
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
# The same for words of UDUNITS. Within a product, a temperature is a difference.
_WORDS = {
    r"deg(rees?)?_?(K|C(elsius)?)|[cC]elsius|°C": "kelvin",
    r"deg(rees?)?_?F(ahrenheit)?|[fF]ahrenheit|°F": "rankine",
    r"degrees?_?(W|west)": "(-1 * degree)",
    r"years?|yr": "tropical_year",
    r"months?": "(tropical_year / 12)",
    r"ppt": "1e-12",
    r"nmiles?": "nautical_mile",
    r"DU|[dD]obson": "(446.2 * micromole / meter ** 2)",
    r"einsteins?": "mole",
    r"PVU": "(1e-6 * meter ** 2 / second * kelvin / kilogram)",
}
_POWER = re.compile(r"(?!(?<=[\d.])[eE][-+]?\d)([^\W\d]+|\)|\b10(?=-))([-+]?\d+)")  # m2, s-1 and 10-3, but not 1e-3
_TIMES = re.compile(r"(?:·|\.(?!e[-+]?\d)|-)(?=[^\W\d])")  # m.s-1 and N-s, but not 1.e-3
_READABLE = re.compile(r"[\w\s.·*/^()%°+-]+")


class _Unit(NamedTuple):
    """A value times `scale`, plus `offset`, is in SI units. Only units of one `kind` convert."""

    scale: float
    offset: float
    kind: Any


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
    if one and other and one.kind != other.kind and {text[:2] for text in spellings} == {"mm", "kg"}:
        one, other = (_parse(f"{_WATER} {text}" if text.startswith("mm") else text) for text in spellings)
    if one is None or other is None:
        return (1.0, 0.0) if _letters(source) == _letters(target) else None
    if one.kind != other.kind:
        return None
    scale, offset = one.scale / other.scale, (one.offset - other.offset) / other.scale
    return float(f"{scale:.14g}"), float(f"{offset:.14g}")


def _normalize_spelling(units: str) -> str:
    """What the producer meant, as UDUNITS spells it."""
    text = unicodedata.normalize("NFKC", units.replace("º", "°")).replace("\u2212", "-").strip()
    for pattern, spelling in _SPELLINGS.items():
        if re.fullmatch(pattern, text.lower()):
            return spelling
    text = re.sub(r"[{}]", "", text).replace("W/M", "W/m").replace("\u03bc", "u")
    text = re.sub(r"^([un])M$", r"\1mol/L", text)
    if re.fullmatch(r"[KCM]?M(/(S|SEC|H|HR|DAY))?|[KM]?G/(KG|L|M3)", text):  # older files are all in capitals
        text = text.lower()
    return re.sub(r"\b([ck]?m)s(?=(\^|\*\*)?-[12]\b)", r"\1 s", text)  # ms-1 is a speed, and not a millisecond


@lru_cache(maxsize=256)
def _parse(units: str) -> _Unit | None:
    """None for a unit that is unknown, or that has an origin in time."""
    spelling, registry = _normalize_spelling(units), _build_registry()
    if not _READABLE.fullmatch(spelling):
        return None
    try:
        quantity = registry.Quantity(registry.parse_expression(_spell_for_pint(spelling)))
        zero = registry.Quantity(0.0, quantity.units).to_base_units()
        scale = float(quantity.magnitude * registry.get_base_units(quantity.units, check_nonmult=False)[0])
    except Exception:  # Pint's parser raises errors of many kinds
        return None
    is_angle = zero.units == registry.radian  # which is a pure number, yet no per cent
    return _Unit(scale, float(zero.magnitude), (zero.dimensionality, is_angle)) if scale else None


def _spell_for_pint(spelling: str) -> str:
    if spelling in ("degC", "degF"):
        return spelling
    expression = _POWER.sub(r"\1**\2", _TIMES.sub(" ", spelling))
    for word, meaning in _WORDS.items():
        expression = re.sub(rf"(?<!\w)({word})(?!\w)", meaning, expression)
    return re.sub(r"\b[A-Z]([A-Z]{3,}|[a-z]{3,})\b", lambda name: _known_case(name[0]), expression)


def _known_case(name: str) -> str:
    """UDUNITS reads a unit's name in any case, as in Meters and KNOTS."""
    return name if name in _build_registry() else name.lower()


@cache
def _build_registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("dBZ = [reflectivity]")
    return registry


def _letters(units: str) -> str:
    """What is left without case and punctuation, by which two unknown units are compared."""
    return re.sub(r"[\s_.*^°]|deg(rees?)?", "", units.lower())
