"""Which of the forecast's variables a column, or a row's label, is an observation of."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pcanen.errors import PcanenError, warn
from pcanen.files.tables.quantities import QUANTITIES, Described
from pcanen.files.tables.sheet import Sheet, heading_key, heading_stem
from pcanen.geometry.grid import Grid

SAME_NAME, SAME_STANDARD_NAME, SAME_QUANTITY, AT_SURFACE = range(4)  # how a match was made, the surest first
_SURFACE_WINDS = r"[uv](10m?|as)"


@dataclass(frozen=True, eq=False)
class Forecast:
    """What the readers need to know of a forecast: its grid, and the names and attributes in its file."""

    grid: Grid
    attributes: Mapping[str, Mapping[str, Any]]
    aliases: Mapping[str, str]
    position: Mapping[str, float] = field(default_factory=dict)

    def described(self, name: str) -> Described:
        return Described.of(heading_key(name), self.attributes.get(name, {}))

    def units(self, name: str) -> str:
        return self.grid.layers[self.grid.variables[name][0]].units if self.grid.layers else ""

    def has_depths(self, name: str) -> bool:
        return name in self.grid.verticals and "depth" in self.grid.verticals[name].known

    def is_along_grid(self, name: str) -> bool:
        return any(name in pair for pair in self.grid.vectors)


class Match(NamedTuple):
    """`observed` is an observation of the forecast's `variable`, of its `direction` component if that is set."""

    observed: Described
    variable: str
    rank: int = SAME_NAME
    direction: str = ""


def described(sheet: Sheet, column: Hashable) -> Described:
    """A column under the name of what it measures: `temp` for TEMP_ADJUSTED."""
    return Described.of(heading_key(column).removesuffix("_adjusted"), sheet.attributes.get(column, {}))


def match_columns(sheet: Sheet, forecast: Forecast, positions: set[Hashable]) -> dict[Hashable, Match]:
    """The columns of a wide table that measure an analysed variable: the surest one for each."""
    found: dict[tuple[str, bool], list[tuple[Match, Hashable]]] = {}
    for column in sheet.columns:
        observed = described(sheet, column)
        if column in positions or (observed.key != heading_key(column) and sheet.named(observed.key)):
            continue  # adjusted values are read along with the raw ones
        match = _best(observed, str(column), forecast, sheet.owner)
        if match is None and heading_stem(column) != heading_key(column):
            match = _best(replace(observed, key=heading_stem(column)), str(column), forecast, sheet.owner)
            match = match and match._replace(rank=max(match.rank, SAME_QUANTITY))
            sheet.use_suffix(column)
        if match is not None:
            found.setdefault((match.variable, match.rank == AT_SURFACE), []).append((match, column))

    def doubt(own: tuple[Match, Hashable]) -> tuple[int, bool]:
        return own[0].rank, not Described(own[0].observed.key).quantities

    chosen = {}
    for (variable, _), rivals in found.items():
        surest = [own for own in rivals if doubt(own) == min(map(doubt, rivals))]
        if len(surest) > 1:
            raise PcanenError(f"{sheet.owner} has {variable} twice, as {[own[1] for own in surest]}; drop one")
        match, column = surest[0]
        chosen[column] = _directed(match, forecast, sheet.owner, own_name=match.rank == SAME_NAME)
        unsure = match.rank == SAME_NAME and not (chosen[column].direction or match.observed.standard_name)
        if unsure and forecast.is_along_grid(variable) and forecast.grid.rectilinear is None:
            warn(f"{sheet.owner}: {column} is taken along the grid; if it is not, name it u_east or v_north")
    return {column: chosen[column] for column in sheet.columns if column in chosen}


def match_label(label: str, value: Described, forecast: Forecast, owner: str) -> Match | None:
    """What a row of a long table measures. `label` is its `variable`, and `value` describes that whole column.

    A label is a variable's name, a standard name, or a name for an eastward or northward component.
    """
    names, grid = list(forecast.grid.variables), forecast.grid
    same = [name for name in names if name == label] or [name for name in names if name.lower() == label.lower()]
    if same or names == [""] or (not label and len(names) == 1):
        return _directed(Match(value, (same or names)[0]), forecast, owner, own_name=True)
    observed = Described(heading_key(label)) if label else value
    if label and (not observed.direction or re.match("(surface_)?(east|north)ward_(sea|wind)", observed.key)):
        observed = replace(observed, standard_name=observed.key)
    if (match := _best(observed, label, forecast, owner)) is not None:
        return _directed(match, forecast, owner, own_name=False)
    return None if label or grid.default_variable is None else Match(value, grid.default_variable)


def _best(observed: Described, name: str, forecast: Forecast, owner: str) -> Match | None:
    ranks = {variable: _rank(observed, variable, forecast) for variable in forecast.grid.variables}
    if name in ranks and ranks[name] is not None:
        return Match(observed, name)
    if not (known := {variable: rank for variable, rank in ranks.items() if rank is not None}):
        return None
    surest = [variable for variable, rank in known.items() if rank == min(known.values())]
    if known[surest[0]] != SAME_NAME and observed.key in map(heading_key, forecast.attributes):
        return None  # it names a variable of the forecast that is not analysed
    if len(surest) > 1:
        raise PcanenError(f"{owner}: {name or 'value'} could be {' or '.join(surest)}; give it one of those names")
    return Match(observed, surest[0], known[surest[0]])


def _rank(observed: Described, variable: str, forecast: Forecast) -> int | None:
    model = forecast.described(variable)
    ours, theirs = observed.quantities, model.quantities
    tops = {QUANTITIES[name].top_of for name in ours}
    related = ours & theirs or tops & theirs or ours & {QUANTITIES[name].top_of for name in theirs}
    if observed.key == model.key:
        return None if ours and theirs and not related else SAME_NAME
    if observed.standard_name and observed.standard_name == model.standard_name:
        return SAME_STANDARD_NAME
    if ours & theirs:
        return SAME_QUANTITY
    if observed.direction and _same_component(observed, model):
        return AT_SURFACE if re.fullmatch(_SURFACE_WINDS, model.key) else SAME_QUANTITY
    if tops & theirs:
        return AT_SURFACE if forecast.has_depths(variable) or variable not in forecast.grid.verticals else None
    return AT_SURFACE if related else None


def _same_component(observed: Described, model: Described) -> bool:
    """Whether an eastward or northward component is of the model's vector, by standard name or as `ubar_east` is."""
    if observed.component and model.component:
        return observed.component == model.component
    if observed.component and observed.component[0] == "wind":
        return bool(re.fullmatch(_SURFACE_WINDS, model.key)) and model.key[0] == "uv"[observed.direction == "north"]
    return re.sub("_(east|north)(ward)?$", "", observed.key) == model.key


def _directed(match: Match, forecast: Forecast, owner: str, own_name: bool) -> Match:
    """Mark a true eastward or northward velocity for rotation. One under the model's own name must say it is."""
    observed, variable = match.observed, match.variable
    direction = observed.direction
    if not (direction or own_name or observed.standard_name):
        axes = {name[-1] for name in observed.quantities if re.search(" [xy]$", name)}
        direction = {"x": "east", "y": "north"}[axes.pop()] if axes else ""
    if not direction or forecast.described(variable).direction:
        return match
    if forecast.is_along_grid(variable):
        return match._replace(direction=direction)
    if forecast.grid.spherical and forecast.grid.rectilinear is None:
        raise PcanenError(
            f"{owner} has {direction}ward values of {variable}, and the forecast does not say which way {variable} "
            f"points; give {variable} a standard_name such as sea_water_x_velocity or eastward_wind"
        )
    return match
