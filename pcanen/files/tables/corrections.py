"""A column's values with the corrections that its producer leaves to the user."""

import re
from collections.abc import Hashable

import numpy as np

from pcanen.files.tables.matching import column_meaning
from pcanen.files.tables.sheet import Sheet
from pcanen.support.arrays import Floats
from pcanen.support.errors import PcanenError

_ADVICE = re.compile(r"(?:(?:must|should|to) be |^|\. |users? (?:must|should) )(add|subtract)(?:ed)?\b", re.IGNORECASE)


def corrected_values(sheet: Sheet, column: Hashable) -> Floats:
    """A row that lacks a bias to subtract is kept as it is. One that lacks a correction to add is missing."""
    values = sheet.measurements(column)
    bias, correction = (sheet.companion(key, column) for key in ("subtract", "add"))

    def in_same_units(other: Hashable) -> Floats:
        return sheet.measurements(other) * sheet.scaling(other, sheet.units(other), sheet.units(column), str(column))[0]

    if bias is not None:
        values -= np.nan_to_num(in_same_units(bias))
        sheet.notes.append(f"{bias} was subtracted from {column}")
    if correction is not None:
        values += in_same_units(correction)
        sheet.notes.append(f"{correction} was added to {column}")
    for other in sheet.columns:
        if other not in (column, bias, correction, *sheet.sources_of(column)):
            _refuse_if_advised(sheet, column, other)
    return values


def _refuse_if_advised(sheet: Sheet, column: Hashable, other: Hashable) -> None:
    """Refuse a file in which one of two columns names the other, and says that something is to be added."""
    for speaker, named in ((other, column), (column, other)):
        text = ". ".join(sheet.attribute(speaker, name) for name in ("long_name", "comment", "description"))
        advice = _ADVICE.search(text)
        if not (advice and re.search(rf"(?<!\w){re.escape(str(named))}(?!\w)", text)):
            continue
        key, meaning = advice[1].lower(), column_meaning(sheet, other)
        is_correction = re.search(r"cor(r|_|\b)|bias|offset|adjust|calib", f"{meaning.key} {meaning.long_name}")
        if is_correction and not meaning.quantities and getattr(sheet.description, key) is not False:
            raise PcanenError(
                f"{sheet.owner} says to {key} {other}, a correction of {column}; to do so, or not to with false, "
                f"{sheet.hint(**{key: {str(column): str(other)}})}"
            )
