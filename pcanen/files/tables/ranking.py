"""How well a name fits each of the forecast's variables.

Where the names leave a choice between quantities, nothing is picked: the refusal gives the type that settles it.
"""

import re
from collections.abc import Collection
from enum import IntEnum
from typing import NamedTuple

from pcanen.files.tables.forecast import Forecast
from pcanen.files.tables.positions import usual_column
from pcanen.files.tables.quantities import SCREEN_LEVEL_NAMES, SURFACE_WINDS, Meaning
from pcanen.files.tables.sheet import Sheet, heading_key
from pcanen.support.errors import PcanenError


class Rank(IntEnum):
    """How a match was made, the surest first."""

    SAME_NAME = 0
    SAME_STANDARD_NAME = 1
    SAME_QUANTITY = 2
    AT_SURFACE = 3
    BY_CONVERSION = 4


class Match(NamedTuple):
    """`observed` is an observation of the forecast's `variable`, of its `direction` component if that is set.

    `is_stated` says that the user named the variable, in a type or in the table.
    """

    observed: Meaning
    variable: str
    rank: Rank = Rank.SAME_NAME
    direction: str = ""
    is_stated: bool = False


def best_match(
    sheet: Sheet,
    forecast: Forecast,
    observed: Meaning,
    name: str,
    variables: Collection[str] = (),
    *,
    is_label: bool = False,
) -> Match | None:
    """The surest match among `variables`, or among all. `name` is the heading or the label as it was written."""
    found = {variable: rank_match(observed, variable, forecast) for variable in variables or forecast.grid.variables}
    ranks = {variable: rank for variable, rank in found.items() if rank is not None}
    if name in ranks:
        return Match(observed, name, ranks[name])
    if not ranks:
        return None
    if min(ranks.values()) != Rank.SAME_NAME:
        if observed.key in map(heading_key, forecast.attributes) and not (variables or sheet.says("value")):
            return None  # it names a variable of the forecast that is not analysed
        ranks = _by_kind_of_level(sheet, forecast, observed, ranks)
    best = min(ranks.values())
    rivals = [variable for variable, rank in ranks.items() if rank == best]
    if best >= Rank.SAME_QUANTITY:
        medium = _media(forecast.meaning(rivals[0]))
        rivals += [other for other in ranks if other not in rivals and not medium & _media(forecast.meaning(other))]
    if len(rivals) > 1:
        keys = {"observes": {name or "value": rivals[0]}} if is_label else {"value": name, "observes": rivals[0]}
        raise PcanenError(f"{sheet.owner}: {name or 'value'} could be {' or '.join(rivals)}; {sheet.hint(**keys)}")
    return Match(observed, rivals[0], best)


def _media(meaning: Meaning) -> set[str]:
    """Whether a variable may be of the sea, of the air, or of either."""
    return {"air" if name.startswith(("air", "wind")) else "sea" for name in meaning.quantities} or {"air", "sea"}


def _by_kind_of_level(sheet: Sheet, forecast: Forecast, observed: Meaning, ranks: dict[str, Rank]) -> dict[str, Rank]:
    """Between a quantity of the air near the ground and on levels, rows that give a level are for the latter.

    `atmosphere.check_kind_of_level` refuses them later if their levels do not bear that out.
    """
    in_air = [variable for variable in ranks if forecast.meaning(variable).of_the_air]
    at_surface = [variable for variable in in_air if forecast.is_at_surface(variable)]
    aloft = [variable for variable in in_air if variable not in at_surface]
    if not (at_surface and aloft):
        return ranks
    has_level = any(usual_column(sheet, kind) is not None for kind in ("pressure", "height"))
    has_level = has_level or bool(sheet.named(*map(heading_key, forecast.vertical_axes)))
    dropped = at_surface if has_level and observed.key not in SCREEN_LEVEL_NAMES else aloft
    return {variable: rank for variable, rank in ranks.items() if variable not in dropped}


def rank_match(observed: Meaning, variable: str, forecast: Forecast) -> Rank | None:
    """How sure it is that `observed` measures `variable`. None if it does not."""
    model = forecast.meaning(variable)
    is_same = observed.quantities & model.quantities
    is_its_surface = observed.surface_of & model.quantities
    is_its_profile = observed.quantities & model.surface_of
    converts = observed.converts_to & model.quantities
    if observed.key == model.key:
        if converts and not is_same and observed.standard_name:
            return Rank.BY_CONVERSION
        is_related = is_same or is_its_surface or is_its_profile or converts or model.converts_to & observed.quantities
        return None if observed.quantities and model.quantities and not is_related else Rank.SAME_NAME
    if "mean dynamic topography" in observed.quantities:
        return None
    if observed.standard_name and observed.standard_name == model.standard_name:
        return Rank.SAME_STANDARD_NAME
    either_way = {own.standard_name.replace("_to_direction", "_from_direction") for own in (observed, model)}
    if is_same or (observed.standard_name and len(either_way) == 1):
        return Rank.SAME_QUANTITY
    if observed.direction and _is_same_component(observed, model):
        return Rank.AT_SURFACE if model.key in SURFACE_WINDS else Rank.SAME_QUANTITY
    if is_its_surface:
        return Rank.AT_SURFACE if forecast.has_depths(variable) or variable not in forecast.grid.verticals else None
    if is_its_profile:
        return Rank.AT_SURFACE
    return Rank.BY_CONVERSION if converts else None


def _is_same_component(observed: Meaning, model: Meaning) -> bool:
    """Whether an eastward or northward component is of the model's vector, by standard name or as `ubar_east` is."""
    if observed.component and model.component:
        return observed.component == model.component
    if observed.quantities in ({"wind x"}, {"wind y"}):
        letter = "v" if observed.direction == "north" else "u"
        return model.key in SURFACE_WINDS and model.key[0] == letter
    return re.sub("_(east|north)(ward)?$", "", observed.key) == model.key


def with_direction(sheet: Sheet, forecast: Forecast, match: Match) -> Match:
    """Mark a true eastward or northward velocity for rotation. One under the model's own name must say it is."""
    observed, variable = match.observed, match.variable
    direction = observed.direction
    if not (direction or match.rank == Rank.SAME_NAME or observed.standard_name):
        axes = {name[-1] for name in observed.quantities if name.endswith((" x", " y"))}
        direction = {"x": "east", "y": "north"}[axes.pop()] if axes else ""
    if not direction or forecast.meaning(variable).direction:
        return match
    if forecast.is_along_grid(variable):
        return match._replace(direction=direction)
    if forecast.grid.spherical and forecast.grid.rectilinear is None:
        raise PcanenError(
            f"{sheet.owner} has {direction}ward values of {variable}, and the forecast does not say which way "
            f"{variable} points; give {variable} a standard_name such as sea_water_x_velocity or eastward_wind"
        )
    return match
