"""The thickness of floes, for a model that holds the ice's volume over the whole cell."""

import re
from collections.abc import Hashable

from pcanen.files.tables.forecast import Forecast
from pcanen.files.tables.quantities import Meaning
from pcanen.files.tables.ranking import Match
from pcanen.files.tables.sheet import Sheet
from pcanen.support import units
from pcanen.support.errors import PcanenError

_OF_FLOES = r"sea_ice_thickness|ice.?thickness|floe|sithick"
_OVER_THE_CELL = (
    r"grid.?(cell|box).?(mean|average)|per (unit )?(grid.?cell |cell )?area|volume|effective"
    r"|\b(sivolu?|heff|vicen?|v_i)\b"
)
_ICE_EDGE = 0.15  # the concentration at which ice is customarily said to begin


def floe_formula(sheet: Sheet, forecast: Forecast, column: Hashable, match: Match) -> str:
    """The model's equivalent of rows that are the thickness of floes, or "" if it is the variable itself."""
    observed, model = _words(match.observed), _words(forecast.meaning(match.variable))
    if (
        not re.search(_OF_FLOES, observed)
        or re.search(_OVER_THE_CELL, observed)
        or not re.search(_OVER_THE_CELL, model)
    ):
        return ""
    meanings = {name: forecast.meaning(name) for name in forecast.grid.variables}
    areas = [name for name, own in meanings.items() if "ice fraction" in own.quantities or own.key in ("aicen", "a_i")]
    if len(areas) != 1 or isinstance(sheet.description.sum_over, list | tuple):
        raise PcanenError(
            f"{sheet.owner}: {column} is the thickness of floes, and {match.variable} is a mean over the cell; "
            f"analyse the ice's concentration too, and {sheet.hint(formula=f'{match.variable} / CONCENTRATION')}"
        )
    share = units.conversion(given, "1")[0] if units.convertible(given := forecast.units(areas[0]), "1") else 1.0
    return f"{match.variable!r} / maximum({share:g} * {areas[0]!r}, {_ICE_EDGE})"


def _words(meaning: Meaning) -> str:
    return f"{meaning.key} {meaning.standard_name} {meaning.long_name}"
