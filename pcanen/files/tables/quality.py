"""Which quality-control columns speak of which rows. `flags` reads the values of each."""

import re
from collections.abc import Hashable, Iterable

import numpy as np

from pcanen.files.tables import flags
from pcanen.files.tables.quantities import Meaning
from pcanen.files.tables.sheet import Sheet, heading_key, heading_stem
from pcanen.files.tables.types import Rule
from pcanen.support.arrays import Booleans
from pcanen.support.errors import warn

_MARK = (
    r"(?:qc|qf|qa|qartod|quality|wod_?(?:profile_?)?flag)"
    r"(?:_?(?:flags?|codes?|control|level|index|indicator|agg|status|result|mark(?:er)?|value|score))*|flags?(?:_w)?"
)
_QC_HEADING = re.compile(
    rf"{_MARK}|status|qv:\w+|(?:{_MARK})_\w+_(?:test|flag)|(.+?)_(?:qartod|qc)_\w+(?<!_tests)|(.+?)(?:_(?:{_MARK})|qc|qf)"
    r"|(?:qc|qf|flag|quality_flag)_(.+)"
)
_WHERE_AND_WHEN = ("position", "pos", "location", "time", "juld", "date")
_WHOLE_ROW = ("", "obs", "observation", "data", "profile", "cast", "sounding", "station", *_WHERE_AND_WHEN)


def qc_subject(column: Hashable) -> str | None:
    """The key of what a QC column speaks of, or `profile_KEY`; "" for the whole row. None if it is no QC column."""
    key = heading_key(column)
    if flags.YES_OR_NO_HEADING.fullmatch(key):
        return ""
    match = _QC_HEADING.fullmatch(key)
    if match is None:
        return None
    return re.sub(r"^(.+)_profile$", r"profile_\1", heading_key(match[1] or match[2] or match[3] or ""))


def is_qc_column(sheet: Sheet, column: Hashable) -> bool:
    has_meanings = bool(sheet.attribute(column, "flag_meanings"))
    return has_meanings or sheet.attribute(column, "standard_name").endswith("_flag") or qc_subject(column) is not None


class QualityControl:
    """The producer's verdict on the rows of a sheet. Each QC column is read once.

    Args:
        position_columns: the columns that place the rows. A bad position is bad for every variable.
    """

    def __init__(self, sheet: Sheet, position_columns: Iterable[Hashable]) -> None:
        self.sheet = sheet
        self._position_columns = list(position_columns)
        self._marks: dict[Hashable, Booleans] = {}
        self._rules: dict[Hashable, Rule] = {}
        unique = [column for column in sheet.columns if sheet.columns.count(column) == 1]
        self._subjects = {column: subject for column in unique if (subject := qc_subject(column)) is not None}

    def bad_rows(self, column: Hashable) -> Booleans:
        """The rows of a column of values that are marked bad: themselves, in place or time, or as a whole."""
        parts = list(dict.fromkeys([column, *self.sheet.sources_of(column)]))
        stated = [name for part in parts for name in self._stated_columns(part)]
        qc_columns = [*stated, *self._columns_about(*_WHOLE_ROW)]
        for part in [*parts, *self._position_columns]:
            qc_columns += self._specific_columns(part)
        bad = self._any_marked(qc_columns)
        if len(bad) > 1 and (harsh := [name for name in stated if self._marks[name].all()]):
            mend = self.sheet.hint(qc={str(harsh[0]): ["GOOD_VALUE"]})
            warn(f"{self.sheet.owner}: {harsh[0]} marks every row as bad; if its good values are others, {mend}")
        return bad

    def marked_rows(self, column: Hashable) -> Booleans:
        """The rows that a column's own QC marks as bad."""
        return self._any_marked([*self._stated_columns(column), *self._specific_columns(column)])

    def bad_for_variable(self, variable: Meaning) -> Booleans:
        """In a long table, the rows marked bad by a column such as TEMP_QC that speaks of their variable."""
        return self._any_marked(
            column
            for column, about in self._subjects.items()
            if (subject := about.removeprefix("profile_"))
            and (subject == variable.key or Meaning(subject).quantities & variable.quantities)
        )

    def warn_of_unapplied(self) -> None:
        """Name the bit flags and scores that speak of no column, so that they were never read."""
        stems = {form(column) for column in self.sheet.columns for form in (heading_key, heading_stem)}
        for column in self.sheet.columns if self.sheet.description.qc is not False else ():
            subject = self._subjects.get(column)
            has_bits = "flag_masks" in self.sheet.attributes[column]
            is_candidate = has_bits or (subject and heading_key(column).endswith(("_flags", "_score")))
            if is_candidate and column not in self._marks and subject not in stems:
                flags.warn_unapplied(self.sheet, column, "the file does not say which values it speaks of")

    def _any_marked(self, columns: Iterable[Hashable]) -> Booleans:
        bad = np.zeros(len(self.sheet), bool)
        for column in columns if self.sheet.description.qc is not False else ():
            if column not in self._marks:
                self._marks[column] = flags.marked_bad(self.sheet, column, self._rule(column))
            bad |= self._marks[column]
        return bad

    def _rule(self, column: Hashable) -> Rule:
        """The type's rule for a column. Without `qc`, its `good` spares the flags of place, time and profile."""
        description = self.sheet.description
        if column in self._rules:
            return description.good if self._rules[column] is None else self._rules[column]
        subject = self._subjects.get(column, "")
        is_other = subject in _WHERE_AND_WHEN or subject.startswith("profile_")
        return None if description.qc or is_other else description.good

    def _stated_columns(self, column: Hashable) -> list[Hashable]:
        stated = {
            self.sheet.beside("qc", name, column): rule for name, rule in (self.sheet.description.qc or {}).items()
        }
        stated.pop(None, None)
        self._rules |= stated
        return list(stated)

    def _columns_about(self, *subjects: str) -> list[Hashable]:
        return [column for column, subject in self._subjects.items() if subject in subjects]

    def _specific_columns(self, column: Hashable) -> list[Hashable]:
        """The QC columns of one column: by their names, or by CF's `ancillary_variables`."""
        sheet = self.sheet
        subjects = {heading_key(column), heading_stem(column)}
        subjects.add("profile_" + re.sub("_(adjusted|corrected)$", "", heading_stem(column)))
        quantities = Meaning(heading_stem(column)).quantities
        stems = set(map(heading_stem, sheet.columns))
        for subject in set(self._subjects.values()) - stems:
            if Meaning(subject).quantities & quantities:  # temperature_qc beside temp
                subjects.add(subject)
        ancillary = [name for name in sheet.ancillary_columns(column) if "adjusted" not in heading_key(name)]
        return [*self._columns_about(*subjects), *(name for name in ancillary if is_qc_column(sheet, name))]
