"""UDUNITS' spellings read by Pint, for platforms on which cf-units has no wheel, such as Linux on Arm."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

_CELSIUS = r"deg(rees?)?_?C(elsius)?|[cC]elsius|°C"
_FAHRENHEIT = r"deg(rees?)?_?F(ahrenheit)?|[fF]ahrenheit|°F"
# Words of UDUNITS that Pint lacks, or takes for something else. Within a product, a temperature is a difference.
_WORDS = {
    rf"deg(rees?)?_?K|Kelvin|{_CELSIUS}": "kelvin",
    _FAHRENHEIT: "rankine",
    r"years?|yr": "tropical_year",
    r"months?": "(tropical_year / 12)",
    r"DU|[dD]obson": "(446.2 * micromole / meter ** 2)",
    r"einsteins?": "mole",
    r"PVU": "(1e-6 * meter ** 2 / second * kelvin / kilogram)",
}
_POWER = re.compile(r"(?<![\d.])([^\W\d]+|\))(-?\d+)")  # m2 and s-1, but not 1e-3
_DOT = re.compile(r"\.(?=[^\W\d])(?!e[-+]?\d)")  # m.s-1, but not 1.e-3
_READABLE = re.compile(r"[\w\s.*/^()%°+-]+")


@dataclass(frozen=True)
class Unit:
    """What `units.py` uses of a `cf_units.Unit`. A value times `scale`, plus `offset`, is in the `base` units."""

    scale: float
    offset: float
    base: Any

    @property
    def definition(self) -> str:
        return f"{self.base:~}"

    def is_convertible(self, other: "Unit") -> bool:
        return bool(self.base.dimensionality == other.base.dimensionality)

    def convert(self, value: float, other: "Unit") -> float:
        return (value * self.scale + self.offset - other.offset) / other.scale

    def __mul__(self, other: "Unit") -> "Unit":
        return Unit(self.scale * other.scale, 0.0, self.base * other.base)


def parse(spelling: str) -> Unit | None:
    """None for a unit that is unknown, or that has an origin in time."""
    if not _READABLE.fullmatch(spelling):
        return None
    registry = _build_registry()
    try:
        quantity = registry.Quantity(registry.parse_expression(_translate(spelling)))
        zero = registry.Quantity(0.0, quantity.units).to_base_units()
        factor, _ = registry.get_base_units(quantity.units, check_nonmult=False)
        unit = Unit(float(quantity.magnitude * factor), float(zero.magnitude), zero.units)
    except Exception:  # Pint's parser raises errors of many kinds
        return None
    return unit if unit.scale else None


def _translate(spelling: str) -> str:
    if spelling in ("degC", "degF"):
        return spelling
    expression = _POWER.sub(r"\1**\2", _DOT.sub(" ", spelling))
    for word, meaning in _WORDS.items():
        expression = re.sub(rf"(?<!\w)({word})(?!\w)", meaning, expression)
    return expression


@cache
def _build_registry() -> Any:
    import pint

    return pint.UnitRegistry()
