"""What each forecast gives for each row, where the model computed that itself and the file holds it."""

import re
from collections.abc import Hashable

import numpy as np

from pcanen.files.tables.sheet import Sheet, heading_key
from pcanen.support.arrays import Floats
from pcanen.support.errors import PcanenError

_USUAL_NAMES = r"(?:hofx0_|hofx_?|equivalent_?)(\d+)"


def equivalent_columns(sheet: Sheet, column: Hashable) -> list[Hashable]:
    """The members' columns for one column of values, in the order of their numbers."""
    stated = sheet.description.equivalents
    if stated is False:
        return []
    if stated:
        pattern = re.escape(heading_key(stated.replace("{value}", str(column)))).replace(r"\*", r"(\d+)")
    else:
        is_only_value = heading_key(column) == "value" or isinstance(sheet.description.value, str)
        prefix = re.escape(f"{heading_key(column)}_")
        pattern = f"(?:{prefix})?{_USUAL_NAMES}" if is_only_value else prefix + _USUAL_NAMES
    numbers = {name: int(found[1]) for name in sheet.columns if (found := re.fullmatch(pattern, heading_key(name)))}
    if stated and not numbers and "{value}" not in stated:
        raise PcanenError(
            f"{sheet.owner} has no column like {stated!r}, which type {sheet.description.name} gives as equivalents; "
            f"it has {sheet.listed()}"
        )
    ordered = sorted(numbers, key=numbers.__getitem__)
    if (np.diff([numbers[name] for name in ordered]) != 1).any():
        raise PcanenError(
            f"{sheet.owner} has equivalents numbered {sorted(numbers.values())}, with a gap; give one for each "
            f"forecast, or {sheet.hint(equivalents=False)}"
        )
    return ordered


def read_equivalents(sheet: Sheet, column: Hashable) -> Floats | None:
    """(rows, members), in the units of the values. None if the file has none."""
    columns = equivalent_columns(sheet, column)
    return np.column_stack([sheet.measurements(name) for name in columns]) if columns else None
