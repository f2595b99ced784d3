"""Directions, which may be to or from, and vectors that are given as a speed and a direction."""

import re
from collections.abc import Hashable
from functools import partial

import numpy as np

from pcanen.files.tables import uncertainty
from pcanen.files.tables.forecast import Forecast
from pcanen.files.tables.quantities import Meaning
from pcanen.files.tables.ranking import Match
from pcanen.files.tables.rows import Rows
from pcanen.files.tables.sheet import Sheet, heading_key, heading_stem
from pcanen.support import units
from pcanen.support.arrays import Booleans, Floats

_SENSES = {
    "to": r"_to_direction|direction_of_sea_\w+_velocity|toward|to which|going to|oceanographic",
    "from": r"_from_direction|from which|(coming|comes|blow(s|ing)) from|meteorological",
}
_VECTORS = {  # the standard or usual names of each one's speed and direction, and the sense that is customary
    "wind": (r"wind_?(speed|spd)|wspd", r"wind_?(from_|to_)?dir(ection)?|wdir", "from"),
    "sea_water_velocity": (
        r"(sea_water|current)_?speed|hcsp",
        r"sea_water_(velocity_)?(from|to)_direction|direction_of_sea_water_velocity|current_?dir(ection)?|hcdt",
        "to",
    ),
}


def read_sense(meaning: Meaning, comment: str = "") -> str:
    """Whether a direction is said to be "to" or "from", or ""."""
    for text in (meaning.standard_name, meaning.key, meaning.long_name, comment.lower()):
        if len(found := [sense for sense, pattern in _SENSES.items() if re.search(pattern, text)]) == 1:
            return found[0]
    return ""


def orient(sheet: Sheet, forecast: Forecast, rows: Rows, present: Booleans, column: Hashable, match: Match) -> None:
    """Turn rows of a direction to the model's sense. A number beyond a full turn is a marker."""
    model, wanted = forecast.meaning(match.variable), forecast.units(match.variable) or "degree"
    words = " ".join(f"{own.standard_name} {own.long_name} {own.key}" for own in (model, match.observed))
    if "direction" not in words or not units.convertible(wanted, "degree"):
        return
    senses = read_sense(match.observed, sheet.attribute(column, "comment")), read_sense(model)
    if not (forecast.units(match.variable) or "_direction" in words):  # it may only be a velocity in some direction
        return
    turn = 360 * units.conversion("degree", wanted)[0]
    rows.values[present & (np.abs(rows.values) > 1.001 * turn)] = np.nan
    if set(senses) == {"to", "from"}:
        rows.shift_to(present, (rows.values[present] + turn / 2) % turn)
        sheet.notes.append(f"{column} is a direction {senses[0]}, and was turned round for {match.variable}")


def add_components(sheet: Sheet) -> None:
    """Derive the eastward and northward parts of each vector that the sheet has only as a speed and a direction."""
    names = {column: sheet.attribute(column, "standard_name") or heading_stem(column) for column in sheet.columns}
    for vector, (speed_names, direction_names, customary) in _VECTORS.items():
        speeds, directions = (
            [column for column, name in names.items() if re.fullmatch(pattern, name)]
            for pattern in (speed_names, direction_names)
        )
        kind = {"wind x" if vector == "wind" else "sea current x"}
        if not speeds or any(Meaning.of(heading_key(own), sheet.attributes[own]).quantities >= kind for own in names):
            continue
        for speed in speeds:
            paired = [own for own in directions if heading_key(own) == heading_key(speed).replace("speed", "direction")]
            if len(paired := paired or directions) == 1:
                meaning = Meaning.of(heading_key(paired[0]), sheet.attributes[paired[0]])
                sense = read_sense(meaning, sheet.attribute(paired[0], "comment")) or customary
                _add_pair(sheet, vector, speed, paired[0], 0.0 if sense == "to" else np.pi)


def _add_pair(sheet: Sheet, vector: str, speed: Hashable, direction: Hashable, reversal: float) -> None:
    """Each part's error follows from those of the speed and the direction, or is the speed's if that is all."""
    sheet.use_units_suffix(speed, direction)
    errors = [uncertainty.specific_error_column(sheet, own) for own in (speed, direction)]

    def radians(angles: Floats) -> Floats:
        angles = angles * sheet.scaling(direction, sheet.units(direction) or "degree", "radian", "directions")[0]
        return np.where(np.abs(angles) <= 2.001 * np.pi, angles, np.nan)

    def part(phase: float, speeds: Floats, angles: Floats) -> Floats:
        return np.where(speeds == 0, 0, speeds * np.sin(radians(angles) + phase))

    def error(phase: float, along: Floats, speeds: Floats, angles: Floats, *turning: Floats) -> Floats:
        if not turning:
            return along
        across, toward = speeds * radians(turning[0]), radians(angles) + phase
        across = across * sheet.scaling(speed, sheet.units(speed), sheet.units(errors[0]), "its error")[0]
        return np.fmax(np.hypot(along * np.sin(toward), across * np.cos(toward)), along)

    for compass, phase in (("east", reversal), ("north", reversal + np.pi / 2)):
        name = f"{compass}ward_{heading_stem(speed)}"
        sheet.derive(name, partial(part, phase), [speed, direction], units_of=[speed])
        methods = {"cell_methods": sheet.attribute(speed, "cell_methods")}
        sheet.attributes[name] |= {"standard_name": f"{compass}ward_{vector}", "is_component": True} | methods
        if errors[0] is not None:
            sources = [errors[0], speed, direction, *filter(None, errors[1:])]
            sheet.derive(f"{name}_error", partial(error, phase), sources, units_of=errors[:1])
            sheet.attributes[f"{name}_error"]["coverage_content_type"] = "coordinate"


def is_spare_component(sheet: Sheet, forecast: Forecast, column: Hashable, matches: dict[Hashable, Match]) -> bool:
    """Whether a derived component repeats a speed that is used itself, or takes a current's `u` for a wind's."""
    if not sheet.attribute(column, "is_component"):
        return False
    variable, is_wind = matches[column].variable, matches[column].observed.standard_name.endswith("wind")
    known = [own for name in forecast.grid.variables if (own := forecast.meaning(name).quantities)]
    of_the_sea = [all(name.startswith("sea ") and name != "sea level pressure" for name in own) for own in known]
    of_the_air = [not any(name.startswith(("sea ", "ice ")) for name in own) for own in known]
    is_other_medium = (forecast.has_depths(variable) or any(of_the_sea)) if is_wind else any(of_the_air)
    is_unclear = len(forecast.meaning(variable).quantities) > 1
    return (is_unclear and is_other_medium) or sheet.sources_of(column)[0] in matches
