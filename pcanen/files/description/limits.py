"""The values that a quantity cannot pass, by what it is."""

import math
import re

import xarray as xr

from pcanen.files.description.roles import text, title
from pcanen.units import conversion, convertible

_SIGNED = r"tendency|anomal|change|difference|minus|perturbation|increment|bias|transport|advect|derivative|\blog|^ln_"
_FRACTIONS = r"area_fraction|albedo|fraction of cell|ice (area )?(fraction|concentration)|cloud (cover|fraction)"
_AMOUNTS = (
    r"precipitation|rainfall|snowfall|thickness|snow[_ ](depth|amount)|(mass|mole|volume)_fraction|concentration"
    r"|humidity|mixing[_ ]ratio|salinity$|(wind|water|ice)[_ ]speed|wave_\w*height|mass_content|kinetic_energy"
)
_FRACTION_NAMES = r"aice|siconca?|ci|icec|seaice|tcc|clt|cldfra"
_AMOUNT_NAMES = r"hice|sithick|sivol|hsno|snowh|tp|pr|prate|precip|rain(n?c)?|q(vapor|cloud|rain|ice|snow|graup)"


def natural_limits(name: str, variable: xr.Variable) -> tuple[float, float]:
    """By the standard name; failing that by the description; failing that by the name."""
    words = text(variable, "standard_name") or title(variable)
    units = text(variable, "units")
    if re.search(_SIGNED, words) or ("flux" in words and not re.search("precipitation|fall", words)):
        return -math.inf, math.inf
    if re.search(_FRACTIONS, words) or (not words and re.fullmatch(_FRACTION_NAMES, name.lower())):
        return 0.0, conversion("1", units)[0] if convertible("1", units) else 1.0
    if re.search(_AMOUNTS, words) or (not words and re.fullmatch(_AMOUNT_NAMES, name.lower())):
        return 0.0, math.inf
    return -math.inf, math.inf
