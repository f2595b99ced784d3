"""One column of values as observations of the forecast's variables: in its units, with errors and flags."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from pcanen import units
from pcanen.arrays import Booleans, Floats
from pcanen.errors import PcanenError, warn
from pcanen.files.tables import positions, quality, seawater, uncertainty
from pcanen.files.tables.argo import best_values
from pcanen.files.tables.matching import AT_SURFACE, SAME_NAME, Forecast, Match, described, match_label
from pcanen.files.tables.quantities import QUANTITIES, Described
from pcanen.files.tables.sheet import Sheet, heading_key
from pcanen.observations.table import Flag, is_missing

Rows = Booleans

_SURFACE_METRES = 10.0  # how deep a row may be and still observe a field that has no levels
_DEEP_METRES = 200.0  # below this, in-situ and potential temperature differ by more than a float's error


@dataclass(frozen=True, eq=False)
class Measured:
    """One entry for each row of the sheet. `coordinates` holds only what differs from the sheet's positions."""

    values: Floats
    errors: Floats
    flags: NDArray[np.int8]
    variables: NDArray[np.object_]
    directions: NDArray[np.object_]
    coordinates: dict[str, Floats] = field(default_factory=dict)


class Measurer:
    """Reads the value columns of a settled sheet. `notes` gathers what was done to them, in words."""

    def __init__(self, sheet: Sheet, forecast: Forecast, floors: Mapping[str, float], placing: list[Hashable]) -> None:
        self.sheet, self.forecast, self.floors = sheet, forecast, floors
        self.notes: list[str] = []
        self._marks = cache(partial(quality.marked_bad, sheet))
        self._depths = cache(partial(positions.sea_depths, sheet))
        self._misplaced = quality.bad_throughout(sheet, placing, self._marks)

    def measure(self, column: Hashable, error_column: Hashable | None, match: Match | None) -> Measured:
        """`match` is that of a wide table's column. Without it, each row names its own variable."""
        sheet, count = self.sheet, len(self.sheet)
        values = best_values(sheet, column)
        values[is_missing(values)] = np.nan
        if heading_key(column) == "sea_surface_temperature" and (bias := sheet.first("sses_bias")) is not None:
            values -= np.nan_to_num(sheet.numbers(bias))
            self.notes.append(f"{bias} was subtracted from {column}")
        labels = np.full(count, "", object)
        result = Measured(values, np.full(count, np.nan), np.zeros(count, np.int8), labels, labels.copy())
        bad = self._misplaced | quality.bad_rows(sheet, [column], self._marks)
        given = ~np.isnan(values) | ~is_missing(sheet.numbers(column))  # Argo empties the adjusted value of a bad one
        for rows, label, own in [(np.ones(count, bool), "", match)] if match else self._labelled(column):
            result.variables[rows] = label if own is None else own.variable
            present = rows & ~np.isnan(values)
            if own is None:
                result.flags[present] = Flag.UNKNOWN_VARIABLE
                continue
            result.directions[rows] = own.direction
            failed = bad if match else bad | self._marked_by_name(own)
            if error_column is not None:
                needed = present & ~failed & (own.variable not in self.floors)
                result.errors[rows] = uncertainty.stated_errors(sheet, error_column, needed)[rows]
            self._convert(result, rows, column, error_column, own)
            self._rescale_sea_water(result, present, column, own)
            result.errors[rows] = np.fmax(result.errors[rows], self.floors.get(own.variable, np.nan))
            result.flags[present & np.isnan(result.errors)] = Flag.NO_ERROR
            self._meet_the_surface(result, present, own, wide=match is not None)
            result.flags[rows & failed & given] = Flag.BAD_QC
        return result

    def _labelled(self, column: Hashable) -> Iterator[tuple[Rows, str, Match | None]]:
        sheet, grid = self.sheet, self.forecast.grid
        named = sheet.only("variable", "variable")
        codes, labels = (np.zeros(len(sheet), np.intp), [""]) if named is None else sheet.labels(named)
        value = described(sheet, column)
        for code, label in enumerate(labels):
            match = match_label(label, value if len(labels) == 1 else Described("value"), self.forecast, sheet.owner)
            if match is None and named is None:
                raise PcanenError(
                    f"{sheet.owner} has no column 'variable', to say which of {', '.join(grid.variables)} "
                    "each row is; add it"
                )
            yield codes == code, label, match

    def _marked_by_name(self, match: Match) -> Rows:
        """In a long table, the rows marked bad by a column such as TEMP_QC that speaks of their variable."""
        model, bad = self.forecast.described(match.variable), np.zeros(len(self.sheet), bool)
        for column in self.sheet.columns:
            about = quality.subject(column)
            if (
                about
                and self.sheet.columns.count(column) == 1
                and (about == model.key or Described(about).quantities & model.quantities)
            ):
                bad |= self._marks(column)
        return bad

    def _convert(self, result: Measured, rows: Rows, column: Hashable, errors: Hashable | None, match: Match) -> None:
        """Values take the scale and the offset, errors the scale alone. An error with no units has the value's."""
        sheet, name, wanted = self.sheet, match.variable, self.forecast.units(match.variable)
        salinity = self.forecast.described(name).is_salinity or match.observed.is_salinity
        each = sheet.first("units", "unit") if heading_key(column) == "value" else None
        codes, labels = (np.zeros(len(sheet), np.intp), [""]) if each is None else sheet.labels(each)
        for code in np.flatnonzero(np.bincount(codes[rows & ~np.isnan(result.values)])):
            own, given = rows & (codes == code), labels[code] if units.stated(labels[code]) else sheet.units(column)
            declared = given == sheet.attribute(column, "units") and len(self.forecast.grid.variables) == 1
            declared |= given == labels[code] and units.known(wanted)
            scale, offset = sheet.scaling(column, given, wanted, name, strict=declared, salinity=salinity)
            if (scale, offset) != (1, 0):
                result.values[own] = result.values[own] * scale + offset
                self.notes.append(f"{column} was converted from {given} to {wanted}, for {name}")
            if errors is not None and sheet.units(errors) not in ("", given):
                stated = sheet.units(errors)
                fallback = given if not units.known(stated) and not sheet.attribute(errors, "units") else stated
                scale = sheet.scaling(errors, fallback, wanted or given, name, salinity=salinity)[0]
            result.errors[own] *= scale

    def _rescale_sea_water(self, result: Measured, rows: Rows, column: Hashable, match: Match) -> None:
        """Instruments measure in-situ temperature and practical salinity, and most models hold neither."""
        name, model, observed = match.variable, self.forecast.described(match.variable), match.observed
        shared = model.quantities & (
            observed.quantities if observed.key != "value" or observed.standard_name else set()
        )
        instrument = self.sheet.is_argo or match.rank != SAME_NAME
        if "sea salinity" in shared and model.scale == "absolute":
            if observed.scale == "practical" or (instrument and not observed.scale):
                depths = self._depths()
                depths = np.zeros(len(rows)) if depths is None else depths
                place = depths[rows], self._degrees("lat")[rows], self._degrees("lon")[rows]
                result.values[rows] = seawater.absolute_salinity(result.values[rows], *place)
                self.notes.append(f"{column} was converted from practical to absolute salinity, for {name}")
            return
        given = observed.scale or ("in-situ" if instrument else model.scale)
        if "sea temperature" not in shared or given == model.scale or (depths := self._depths()) is None:
            return
        wanted = self.forecast.units(name) or self.sheet.units(column) or "degC"
        if not model.scale or not units.convertible(wanted, "degC"):
            if (depths[rows] > _DEEP_METRES).any():
                warn(
                    f"{self.sheet.owner}: {column} is {given} temperature, and is used as it is; if {name} is "
                    "potential temperature (0.1 K less at 1000 m), give it the standard_name "
                    "sea_water_potential_temperature"
                )
            return
        scale, offset = units.conversion(wanted, "degC")
        place = depths[rows], np.nan_to_num(self._degrees("lat"), nan=45)[rows], self._salinity()[rows]
        celsius = seawater.temperature(result.values[rows] * scale + offset, given, model.scale, *place)
        result.values[rows] = (celsius - offset) / scale
        self.notes.append(f"{column} was converted from {given} to {model.scale} temperature, for {name}")

    def _degrees(self, kind: str) -> Floats:
        column = positions.usual_column(self.sheet, kind)
        return np.full(len(self.sheet), np.nan) if column is None else positions.degrees(self.sheet, column)

    def _salinity(self) -> Floats:
        """The good salinities of the same rows, if the sheet has any."""
        for column in self.sheet.columns:
            if "sea salinity" in described(self.sheet, column).quantities:
                bad = quality.bad_rows(self.sheet, [column], self._marks)
                return np.where(bad, np.nan, best_values(self.sheet, column))
        return np.full(len(self.sheet), np.nan)

    def _meet_the_surface(self, result: Measured, rows: Rows, match: Match, wide: bool) -> None:
        """A surface value observes the top level, and only the top of a profile observes a surface field."""
        levels = self.forecast.grid.verticals.get(match.variable)
        quantities = self.forecast.described(match.variable).quantities
        if levels is None:
            profiled = wide and any(name.startswith("sea ") for name in match.observed.quantities & quantities)
            surface = any(QUANTITIES[name].top_of for name in quantities)
            if (profiled or surface) and (depths := self._known_depths()) is not None:
                result.flags[rows & (depths > _SURFACE_METRES)] = Flag.OUTSIDE
        elif match.rank == AT_SURFACE and "depth" in levels.known and self._known_depths() is None:
            top = levels.axis.values[np.nanmin(levels.known["depth"], axis=1).argmin()]
            result.coordinates.setdefault(levels.vertical.name, np.full(len(rows), np.nan))[rows] = top

    def _known_depths(self) -> Floats | None:
        """The depths, where nothing needs them: a column that holds words is then no error."""
        try:
            return self._depths()
        except PcanenError:
            return None
