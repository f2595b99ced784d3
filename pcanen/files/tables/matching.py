"""Which columns hold values, and which of the forecast's variables each column or label observes."""

import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace

import numpy as np

from pcanen.files.tables.directions import is_spare_component
from pcanen.files.tables.equivalents import equivalent_columns
from pcanen.files.tables.forecast import Forecast
from pcanen.files.tables.quantities import QUANTITIES, Meaning
from pcanen.files.tables.ranking import Match, Rank, best_match, rank_match, with_direction
from pcanen.files.tables.sheet import Sheet, heading_key, heading_stem
from pcanen.files.tables.types import as_list
from pcanen.support.arrays import Indices
from pcanen.support.errors import PcanenError, warn

_SURFACE_WORDS = re.compile(r"(?<![a-z])ss[st](?![a-z])|sea.?surface")


def column_meaning(sheet: Sheet, column: Hashable) -> Meaning:
    """A column under the name of what it measures: `temp` for TEMP_ADJUSTED."""
    return Meaning.of(heading_key(column).removesuffix("_adjusted"), sheet.attributes.get(column, {}))


def stated_value_columns(sheet: Sheet) -> list[Hashable]:
    """The columns that the type names as values, or else the column `value`."""
    description = sheet.description
    columns = [sheet.require("value", name) for name in as_list(description.value)]
    if not columns and (column := sheet.only("value", "value")) is not None:
        columns = [column]
    if not columns and isinstance(description.observes, Mapping):
        columns = [sheet.require("a key of observes", name) for name in description.observes]
    sheet.describe_values(columns)
    return columns


def label_column(sheet: Sheet, column: Hashable) -> Hashable | None:
    """The column that says, row by row, what a column of values measures."""
    is_unnamed = sheet.says("value") and not column_meaning(sheet, column).quantities
    may_have_labels = heading_key(column) == "value" or sheet.says("variable") or is_unnamed
    return sheet.column_for("variable") if may_have_labels else None


def value_columns(sheet: Sheet, forecast: Forecast, positions: Collection[Hashable]) -> dict[Hashable, Match | None]:
    """The columns of values, each with its match; or with None, if each of its rows has a label to be matched."""
    if stated := stated_value_columns(sheet):
        return {column: _match_stated_column(sheet, forecast, column) for column in stated}
    matches: dict[Hashable, Match | None] = {}
    for column, match in _match_headings(sheet, forecast, positions).items():
        standard_name = sheet.description.standard_name or match.observed.standard_name
        matches[column] = match._replace(observed=replace(match.observed, standard_name=standard_name))
    if "{value}" in (sheet.description.equivalents or "") and not sheet.says("observes"):
        others = [column for column in sheet.columns if column not in matches and is_value_candidate(sheet, column)]
        matches |= {column: None for column in others if equivalent_columns(sheet, column)}
    if not matches:
        raise _no_values(sheet, forecast, positions)
    sheet.describe_values(matches)
    return matches


def is_value_candidate(sheet: Sheet, column: Hashable) -> bool:
    return sheet.attribute(column, "coverage_content_type") != "coordinate"


def _only_measurement(sheet: Sheet, positions: Collection[Hashable]) -> Hashable | None:
    """The one column that is a known quantity, or that its product's description gives errors."""
    has_errors_by_column = "{value}" in str(sheet.description.error)
    found = [
        column
        for column, observed in _candidate_columns(sheet, positions).items()
        if observed.quantities or (has_errors_by_column and sheet.companion("error", column) is not None)
    ]
    return found[0] if len(found) == 1 else None


def _no_values(sheet: Sheet, forecast: Forecast, positions: Collection[Hashable]) -> PcanenError:
    variables = [name for name in forecast.grid.variables if name]
    wanted = " or ".join(map(repr, ["value", *variables]))
    keys = {"value": str(_only_measurement(sheet, positions) or "COLUMN")}
    if variables and not sheet.says("observes"):
        keys["observes"] = variables[0] if len(variables) == 1 else "VARIABLE"
    return PcanenError(f"{sheet.owner} has no column {wanted}, only {sheet.listed()}; {sheet.hint(**keys)}")


def check_observes(name: str, observes: object, forecast: Forecast) -> None:
    """Refuse a type that observes what is not analysed."""
    for variable in observes.values() if isinstance(observes, Mapping) else as_list(observes):
        if _variable_named(variable, forecast) is None:
            known = ", ".join(forecast.grid.variables)
            raise PcanenError(
                f"observation type {name} observes {variable!r}, which is not analysed; choose from {known}"
            )


def _variable_named(name: str, forecast: Forecast) -> str | None:
    """The variable of that name, in any case. The one variable of a grid without layers takes any name."""
    names = list(forecast.grid.variables)
    same = [other for other in names if other == name] or [other for other in names if other.lower() == name.lower()]
    return "" if names == [""] else next(iter(same), None)


def _stated_variable(sheet: Sheet, forecast: Forecast, name: Hashable) -> str | None:
    """What the type says that a column or a label observes. A vector is named by its first component."""
    observes, summed = sheet.description.observes, sheet.description.sum_over
    if observes is None and isinstance(summed, list | tuple):
        observes = summed
    if isinstance(observes, Mapping):
        keys = [key for key in observes if heading_key(key) == heading_key(name) or sheet.find(key) == name]
        observes = observes[keys[0]] if keys else None
    return _variable_named(as_list(observes)[0], forecast) if observes else None


def _match_stated_column(sheet: Sheet, forecast: Forecast, column: Hashable) -> Match | None:
    if heading_key(column) == "value" or label_column(sheet, column) is not None:
        return None
    observed = column_meaning(sheet, column)
    if not observed.quantities and heading_stem(column) != heading_key(column):
        observed = replace(observed, key=heading_stem(column))
    variables = _listed_variables(sheet, forecast)
    if len(variables) > 1 and (match := best_match(sheet, forecast, observed, str(column), variables)):
        return with_direction(sheet, forecast, match._replace(is_stated=True))
    if (variable := _stated_variable(sheet, forecast, column)) is not None:
        return _match_variable(sheet, forecast, observed, variable)
    match = best_match(sheet, forecast, observed, str(column))
    names = list(forecast.grid.variables)
    is_other_quantity = observed.quantities and forecast.meaning(names[0]).quantities
    if match is None and len(names) == 1 and not is_other_quantity:
        match = Match(observed, names[0])
    if match is None and sheet.description.equivalents:
        return None  # the model computed what its state lacks
    if match is None:
        mend = sheet.hint(observes=names[0] if len(names) == 1 else "VARIABLE")
        raise PcanenError(f"{sheet.owner}: {column} is none of {', '.join(names)} by its name; {mend}")
    return with_direction(sheet, forecast, match)


def _listed_variables(sheet: Sheet, forecast: Forecast) -> list[str]:
    """The variables to which `observes` confines the type, if it is a name or a list."""
    observes = sheet.description.observes
    names = [] if isinstance(observes, Mapping) else as_list(observes)
    return [_variable_named(name, forecast) or "" for name in names]


def _match_variable(sheet: Sheet, forecast: Forecast, observed: Meaning, variable: str) -> Match:
    """The match that the type states. How the two are related still decides what is converted."""
    rank = rank_match(observed, variable, forecast)
    if rank is None:
        rank = Rank.AT_SURFACE if _says_surface(observed) and forecast.has_depths(variable) else Rank.SAME_NAME
    return with_direction(sheet, forecast, Match(observed, variable, rank, is_stated=True))


def _says_surface(observed: Meaning) -> bool:
    return bool(observed.surface_of or _SURFACE_WORDS.search(f"{observed.key} {observed.long_name}"))


def _match_headings(sheet: Sheet, forecast: Forecast, positions: Collection[Hashable]) -> dict[Hashable, Match]:
    """The columns of a wide table that measure an analysed variable: the surest one for each."""
    variables = _listed_variables(sheet, forecast)
    meanings = _candidate_columns(sheet, positions)
    rivals: dict[tuple[str, bool], dict[Hashable, Match]] = {}
    for column, observed in meanings.items():
        if (match := _match_heading(sheet, forecast, column, observed, variables)) is not None:
            is_top_level = match.rank == Rank.AT_SURFACE and match.variable in forecast.grid.verticals
            rivals.setdefault((match.variable, is_top_level), {})[column] = match._replace(is_stated=bool(variables))
    if not rivals and variables and (only := _only_measurement(sheet, positions)) is not None:
        is_other_quantity = meanings[only].quantities and forecast.meaning(variables[0]).quantities
        return {} if is_other_quantity else {only: _match_variable(sheet, forecast, meanings[only], variables[0])}

    matches = {}
    for candidates in rivals.values():
        column = _surest_column(sheet, candidates)
        match = matches[column] = with_direction(sheet, forecast, candidates[column])
        is_unsure = match.rank == Rank.SAME_NAME and not (match.direction or match.observed.standard_name)
        if is_unsure and forecast.is_along_grid(match.variable) and forecast.grid.rectilinear is None:
            mend = sheet.hint(attributes={str(column): {"standard_name": "eastward_sea_water_velocity"}})
            warn(f"{sheet.owner}: {column} is taken along the grid; if it points east or north, {mend}")
    wanted = [column for column in matches if not is_spare_component(sheet, forecast, column, matches)]
    return {column: matches[column] for column in sheet.columns if column in wanted}


def _candidate_columns(sheet: Sheet, positions: Collection[Hashable]) -> dict[Hashable, Meaning]:
    """The columns that may hold values. A radial's east and north parts are not the current, and so are none."""
    meanings = {}
    for column in sheet.columns:
        observed = column_meaning(sheet, column)
        has_raw_twin = observed.key != heading_key(column) and sheet.named(observed.key)
        if column not in positions and not has_raw_twin and is_value_candidate(sheet, column):
            meanings[column] = observed
    if any("radial current" in observed.quantities for observed in meanings.values()):
        parts = {"sea current x", "sea current y"}
        return {column: observed for column, observed in meanings.items() if not observed.quantities & parts}
    return meanings


def _match_heading(
    sheet: Sheet, forecast: Forecast, column: Hashable, observed: Meaning, variables: list[str]
) -> Match | None:
    match = best_match(sheet, forecast, observed, str(column), variables)
    if match is not None or heading_stem(column) == heading_key(column):
        return match
    sheet.use_units_suffix(column)
    match = best_match(sheet, forecast, replace(observed, key=heading_stem(column)), str(column), variables)
    return match and match._replace(rank=max(match.rank, Rank.SAME_QUANTITY))


def _surest_column(sheet: Sheet, candidates: Mapping[Hashable, Match]) -> Hashable:
    """Of the columns for one variable: the best ranked, then one that the type prefers, then one with a usual name."""
    preferred = [sheet.find(name) for name in as_list(sheet.description.prefer)]

    def doubt(column: Hashable) -> tuple[int, int, bool]:
        match = candidates[column]
        place = preferred.index(column) if column in preferred else len(preferred)
        return match.rank, place, not Meaning(match.observed.key).quantities

    surest = [column for column in candidates if doubt(column) == min(map(doubt, candidates))]
    if len(surest) > 1:
        variable = candidates[surest[0]].variable
        mend = sheet.hint(value=str(surest[0]), observes=variable)
        raise PcanenError(f"{sheet.owner} has {variable} twice, as {surest}; {mend}")
    return surest[0]


def name_tracers(sheet: Sheet, forecast: Forecast, codes: Indices, labels: list[str]) -> tuple[Indices, list[str]]:
    """Each row's place among some labels, where a variable of tracers and an index along it have become one label."""
    if not any(place.whole in labels for place in forecast.tracers.values()):
        return codes, labels
    names = np.array(labels, object)[codes]
    for name, (whole, dim, index) in forecast.tracers.items():
        if whole in labels:
            if (column := sheet.find(dim)) is None:
                raise PcanenError(f"{sheet.owner} observes {whole}, which has several tracers; name one, as in {name}")
            names[(codes == labels.index(whole)) & (sheet.numbers(column) == index)] = name
    distinct, codes = np.unique(names, return_inverse=True)
    return codes, distinct.tolist()


def match_label(sheet: Sheet, forecast: Forecast, label: str, value: Meaning, *, is_only_label: bool) -> Match | None:
    """What the rows of a long table with one `label` measure. `value` describes their whole column.

    A label is a variable's name, a standard name or a usual name. Rows with none have the label "".
    """
    names, listed = list(forecast.grid.variables), _listed_variables(sheet, forecast)
    observed = _label_meaning(label) if label else value
    stated = _stated_variable(sheet, forecast, label or "value")
    if stated is not None and (is_only_label or not listed):
        return _match_variable(sheet, forecast, value if value.standard_name else observed, stated)
    variable = _variable_named(label, forecast)
    if variable is None and not label and len(names) == 1:
        variable = names[0]
    if variable is not None:
        match = Match(value, variable, is_stated=True)
        if rank_match(value, variable, forecast) == Rank.BY_CONVERSION:
            match = match._replace(rank=Rank.BY_CONVERSION)
        return None if listed and variable not in listed else with_direction(sheet, forecast, match)
    if (found := best_match(sheet, forecast, observed, label, listed, is_label=True)) is not None:
        return with_direction(sheet, forecast, found)
    default = forecast.grid.default_variable
    return None if label or default is None else Match(value, default)


def _label_meaning(label: str) -> Meaning:
    """A label is taken for a standard name, unless it is a usual name or names a component as `ubar_east` does."""
    meaning = Meaning(heading_key(label))
    is_usual_name = any(meaning.key in quantity.names.split() for quantity in QUANTITIES.values())
    is_cf_component = re.match("(surface_)?(east|north)ward_(sea|wind)", meaning.key)
    if is_usual_name or (meaning.direction and not is_cf_component):
        return meaning
    return replace(meaning, standard_name=meaning.key)
