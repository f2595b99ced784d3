"""One column of values as observations of the forecast's variables: in its units, with errors and flags."""

import re
from collections.abc import Hashable, Iterator, Mapping

import numpy as np

from pcanen.files.tables import anomalies, atmosphere, cells, directions, ice, radials, seawater, uncertainty, vertical
from pcanen.files.tables.corrections import corrected_values
from pcanen.files.tables.equivalents import read_equivalents
from pcanen.files.tables.forecast import Forecast
from pcanen.files.tables.matching import column_meaning, label_column, match_label, name_tracers
from pcanen.files.tables.quality import QualityControl
from pcanen.files.tables.quantities import Meaning
from pcanen.files.tables.ranking import Match, Rank
from pcanen.files.tables.rows import Rows
from pcanen.files.tables.sheet import Sheet, heading_key, without_markers
from pcanen.geometry.fills import is_missing
from pcanen.observations.flags import Flag
from pcanen.support import units
from pcanen.support.arrays import Booleans, Floats
from pcanen.support.errors import PcanenError, warn

_SURFACE_METRES = 10.0  # how deep a row may be and still observe a field that has no levels


class ValueReader:
    """Reads the columns of values of a sheet whose numbers have been parsed.

    Args:
        quality: the sheet's QC columns.
        floors: the least error of each variable, from `error_sd`.
        coordinates, extras: what the rows of every column share, as in `Rows`.
    """

    def __init__(
        self,
        sheet: Sheet,
        forecast: Forecast,
        quality: QualityControl,
        floors: Mapping[str, float],
        coordinates: Mapping[str, Floats],
        extras: Mapping[str, Floats],
    ) -> None:
        self.sheet, self.forecast, self.quality, self.floors = sheet, forecast, quality, floors
        self.coordinates, self.extras = coordinates, extras

    def read(self, column: Hashable, error_column: Hashable | None, column_match: Match | None) -> Rows:
        """One row for each of the sheet's. Without a `column_match`, each row's label says what it observes."""
        sheet = self.sheet
        rows = Rows.of(self._values(column), self.coordinates, self.extras)
        if (equivalents := read_equivalents(sheet, column)) is not None:
            rows.extras["equivalents"] = equivalents
        is_bad = self.quality.bad_rows(column)
        was_given = ~np.isnan(rows.values) | ~is_missing(sheet.numbers(column, as_given=True))
        for selected, label, match in self._groups(column, column_match):
            rows.variables[selected] = label if match is None else match.variable
            rows.values[selected] = without_markers(rows.values[selected])
            present = selected & ~np.isnan(rows.values)
            if match is None and equivalents is None:
                rows.flags[present] = Flag.UNKNOWN_VARIABLE
                continue
            failed = is_bad
            if match is not None and column_match is None:
                failed = is_bad | self.quality.bad_for_variable(self.forecast.meaning(match.variable))
            floor = self.floors.get("" if match is None else match.variable, np.nan)
            if error_column is not None:
                needed = present & ~failed & np.isnan(floor)
                rows.errors[selected] = uncertainty.stated_errors(sheet, error_column, needed)[selected]
            if match is not None:
                self._convert(rows, selected, column, error_column, match)
            rows.errors[selected] = np.fmax(rows.errors[selected], floor)
            rows.leave_out(present & np.isnan(rows.errors), Flag.NO_ERROR)
            if match is not None:
                self._place_at_surface(rows, selected, match, is_wide=column_match is not None)
            rows.flags[selected & failed & was_given] = Flag.BAD_QC
        return rows

    def _values(self, column: Hashable) -> Floats:
        sheet = self.sheet
        if not sheet.units(column) and any(map(sheet.units, sheet.sources_of(column))):
            mend = sheet.hint(units={str(column): "UNITS"})
            raise PcanenError(f"{sheet.owner}: the units of {column} do not follow from those of its parts; {mend}")
        return corrected_values(sheet, column)

    def _groups(self, column: Hashable, match: Match | None) -> Iterator[tuple[Booleans, str, Match | None]]:
        """The rows that observe one thing, their label, and its match."""
        sheet, forecast = self.sheet, self.forecast
        everything = np.ones(len(sheet), bool)
        labelling, value = label_column(sheet, column), column_meaning(sheet, column)
        if match is not None or (labelling is None and value.key != "value"):
            yield everything, str(column), match
            return
        codes, labels = (np.zeros(len(sheet), np.intp), [""]) if labelling is None else sheet.labels(labelling)
        codes, labels = name_tracers(sheet, forecast, codes, labels)
        is_only_label = len(labels) == 1
        for code, label in enumerate(labels):
            selected = codes == code
            meaning = value if is_only_label else Meaning("value")
            match = match_label(sheet, forecast, label, meaning, is_only_label=is_only_label)
            if match is None or not (label or match.is_stated):
                match = radials.match_vector(sheet, forecast, label, selected) or match
            if match is None and labelling is None and read_equivalents(sheet, column) is None:
                raise PcanenError(
                    f"{sheet.owner} has no column 'variable', to say which of {', '.join(forecast.grid.variables)} "
                    f"each row is; add it, or {sheet.hint(observes='VARIABLE')}"
                )
            if match is not None and label and match.rank != Rank.SAME_NAME:
                sheet.notes.append(f"{label} observes {match.variable}")
            yield selected, label, match

    def _convert(
        self, rows: Rows, selected: Booleans, column: Hashable, error_column: Hashable | None, match: Match
    ) -> None:
        """From what was measured to what the model holds."""
        sheet, forecast = self.sheet, self.forecast
        formula = sheet.description.formula
        formula = ice.floe_formula(sheet, forecast, column, match) if formula is None else formula
        is_anomaly = not formula and anomalies.is_anomaly(sheet, forecast, column, match)
        self._convert_units(rows, selected, column, error_column, match, is_difference=is_anomaly)
        cells.apply_methods(sheet, forecast, rows, selected, column, match.variable)
        if formula:
            rows.set_extra("formula", selected, formula)
            sheet.notes.append(f"{column} is compared with {formula}")
            return
        if match.direction:
            rows.set_extra("direction", selected, match.direction)
        radials.add_bearings(sheet, forecast, rows, selected, column, match)
        present = selected & ~np.isnan(rows.values)
        if is_anomaly:
            anomalies.add_mean(sheet, forecast, rows, selected, column, match)
        elif present.any():
            directions.orient(sheet, forecast, rows, present, column, match)
            seawater.convert(sheet, forecast, self.quality, rows, present, column, match)
            atmosphere.convert(sheet, forecast, rows, present, column, match)

    def _convert_units(
        self,
        rows: Rows,
        selected: Booleans,
        column: Hashable,
        error_column: Hashable | None,
        match: Match,
        *,
        is_difference: bool,
    ) -> None:
        """Values take the scale and the offset, errors the scale alone. An error with no units has the value's."""
        sheet, variable, wanted = self.sheet, match.variable, self.forecast.units(match.variable)
        salinity = self.forecast.meaning(variable).is_salinity or match.observed.is_salinity
        has_labels = heading_key(column) == "value" or label_column(sheet, column) is not None
        units_column = sheet.first("units", "unit") if has_labels and not sheet.has_stated_units(column) else None
        codes, labels = (np.zeros(len(sheet), np.intp), [""]) if units_column is None else sheet.labels(units_column)
        for code in np.flatnonzero(np.bincount(codes[selected & ~np.isnan(rows.values)])):
            in_these_units = selected & (codes == code)
            given = labels[code] if units.stated(labels[code]) else sheet.units(column)
            is_declared = given == sheet.attribute(column, "units") and len(self.forecast.grid.variables) == 1
            is_declared |= given == labels[code] and units.known(wanted)
            is_other_kind = units.known(given) and units.known(wanted) and not units.convertible(given, wanted)
            if is_other_kind and sheet.description.formula:
                wanted = given
            scale, offset = self._scaling(column, given, wanted, variable, strict=is_declared, salinity=salinity)
            if error_column is not None:
                sizes = np.abs(scale * rows.values[in_these_units])
                factor = self._scale_errors(error_column, wanted, variable, given, scale, sizes, salinity)
                rows.errors[in_these_units] *= factor
            if (scale, offset) != (1, 0):
                rows.rescale(in_these_units, scale, 0.0 if is_difference else offset)
                sheet.notes.append(f"{column} was converted from {given} to {wanted}, for {variable}")

    def _scaling(self, column: Hashable, given: str, wanted: str, variable: str, **terms: bool) -> tuple[float, float]:
        """`Sheet.scaling`, and in the sea between an amount in a kilogram and one in a volume."""
        density = seawater.density_factor(self.sheet, self.forecast, given, wanted, variable)
        return (density, 0.0) if density else self.sheet.scaling(column, given, wanted, variable, **terms)

    def _scale_errors(
        self, column: Hashable, wanted: str, variable: str, given: str, scale: float, sizes: Floats, salinity: bool
    ) -> Floats | float:
        """The factor from a column of errors to `wanted`. The values took `scale` from `given`, to these `sizes`.

        A relative error is a share of the value. Any other ratio, such as a dilution of precision, is no error.
        """
        sheet, stated = self.sheet, self.sheet.units(column)
        if (share := uncertainty.relative_unit(sheet, column, wanted or given, salinity=salinity)) is not None:
            return share * np.where(sizes > 0, sizes, np.nan)
        if deviations := re.fullmatch(r"([1-9]?)[ -]?(sigma|sd|std)", stated.lower()):
            return scale / int(deviations[1] or 1)
        if stated in ("", given) or not (units.known(stated) or sheet.attribute(column, "units")):  # or a remark
            return scale
        try:
            return self._scaling(column, stated, wanted or given, variable, salinity=salinity)[0]
        except PcanenError:
            if variable not in self.floors:
                mend = sheet.hint(error=False, error_sd="NUMBER")
                raise PcanenError(f"{sheet.owner}: {column}, in {stated}, is no error of {variable}; {mend}") from None
            sheet.notes.append(f"{column}, in {stated}, is no error of {variable}, so error_sd is used")
            return np.nan

    def _place_at_surface(self, rows: Rows, selected: Booleans, match: Match, *, is_wide: bool) -> None:
        """A surface value observes the top level, and only the top of a profile observes a surface field."""
        levels = self.forecast.grid.verticals.get(match.variable)
        model = self.forecast.meaning(match.variable)
        is_stated = self.sheet.description.depth == "surface"
        if levels is None:
            shared = match.observed.quantities & model.quantities
            is_of_the_sea = (is_wide or match.rank != Rank.SAME_NAME) and any(q.startswith("sea ") for q in shared)
            if (is_of_the_sea or model.surface_of) and (depths := self._depths()) is not None:
                rows.flags[selected & ~np.isnan(rows.values) & (depths > _SURFACE_METRES)] = Flag.OUTSIDE
        elif is_stated or match.rank == Rank.AT_SURFACE or "bearing" in rows.extras:
            if match.rank != Rank.AT_SURFACE and not is_stated:
                selected = selected & ~np.isnan(rows.extras["bearing"])
            if (depths := self._depths()) is not None:
                selected = selected & np.isnan(depths)
            if "depth" in levels.known:
                top = levels.axis.values[np.nanmin(levels.known["depth"], axis=1).argmin()]
                rows.fill_coordinate(levels.vertical.name, selected, top)
            elif is_stated:
                warn(f"{self.sheet.owner}: the depths of {match.variable} are not known, so its first level is taken")
                rows.fill_coordinate(levels.vertical.name, selected, levels.axis.values[0])

    def _depths(self) -> Floats | None:
        """The depths, where nothing needs them: a column that holds words is then no error."""
        try:
            return vertical.sea_depths(self.sheet)
        except PcanenError:
            return None
