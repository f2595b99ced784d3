"""Numbers as people and spreadsheets spell them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pcanen.support.arrays import Booleans, Floats, Indices

_EMPTY = re.compile(r"|-+|\.|\?|[+-]?(nan|inf(inity)?)|#?n/?a|n\.a\.|null|none|nil|missing|#[a-z/0]+[!?]|\*+|<na>|\\n")
_SHAPE = re.compile(r"([+-]?)([\d.,]*\d[\d.,]*)(?:[ed]([+-]?\d+))?")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{2,3}})*[{mark}]\d{{3}}") for mark in ".,"}
_GROUPING_MARK = {".": ",", ",": "."}


def tidy(cell: str) -> str:
    """A cell without its decoration: text marks, spaces between thousands, odd minus signs, a compass point."""
    text = "" if cell.strip() == "MM" else cell.strip().lower()  # a buoy's mark of no value; mm is a unit
    if text.isascii() and _SHAPE.fullmatch(text):
        return text
    text = unicodedata.normalize("NFKC", text.replace("º", "°"))
    text = re.sub("[\u2010-\u2015\u2212]", "-", re.sub("[\u200b-\u200f\ufeff]", "", text))
    text = re.sub(r"(?<=\d)[ '\u2019_](?=\d{3}(?!\d))", "", text.removeprefix("=").strip("'\" "))
    if negative := re.fullmatch(r"\((.*\d.*)\)|([\d.,]+)-|([\d.,]+) ?°? ?[sw]", text):
        return "-" + negative[negative.lastindex or 0].strip()
    return re.sub(r"^([+-]) +", r"\1", re.sub(r"(?<=\d) ?(°|°? ?[ne])$", "", text))


def readings(text: str) -> dict[str, float]:
    """The value of a tidy cell under each decimal mark that it can have. Text that is no number has none.

    >>> readings("1,234")
    {'.': 1234.0, ',': 1.234}
    """
    if _EMPTY.fullmatch(text):
        return dict.fromkeys(_GROUPING_MARK, float("nan"))
    found = {}
    if match := _SHAPE.fullmatch(text):
        sign, digits, exponent = match.groups()
        for mark, grouping in _GROUPING_MARK.items():
            integer, _, fraction = digits.partition(mark)
            grouped = _GROUPED[grouping].fullmatch(integer) and not exponent
            if (grouping not in integer or grouped) and (fraction.isdigit() or not fraction):
                found[mark] = float(f"{sign}0{integer.replace(grouping, '')}.{fraction}e{exponent or 0}")
    return found


def marks_shown(cells: Iterable[dict[str, float]]) -> set[str]:
    """The decimal marks of the cells that can be read only one way."""
    return {mark for cell in cells if len(cell) == 1 for mark in cell}


class NumberColumn:
    """A column of cells read as numbers. `marks` holds the decimal marks that it shows.

    A column of plain numbers is converted at once. Any other is read one distinct cell at a time.
    """

    def __init__(self, cells: NDArray[np.object_]) -> None:
        self._cells = cells
        text = "\n".join(cells.tolist())
        self._plain = _parse_plain(cells, text)
        self._has_points = "." in text
        if self._plain is None:
            self.marks = marks_shown(self._distinct[1])
        else:
            self.marks = {"."} if self._has_points and _shows_a_point(cells) else set()

    @cached_property
    def _distinct(self) -> tuple[Indices, list[dict[str, float]]]:
        codes, cells = pd.factorize(self._cells)
        return codes, [readings(tidy(cell)) for cell in cells]

    def read(self, marks: set[str]) -> tuple[Floats, Booleans]:
        """The numbers, and which cells have none: no number at all, or two that `marks` does not choose between."""
        if self._plain is not None and (marks == {"."} or not self._has_points):
            return self._plain, np.zeros(len(self._plain), bool)
        codes, cells = self._distinct
        numbers = [_choose_reading(cell, marks) for cell in cells]
        unreadable = np.array([number is None for number in numbers], bool)
        return np.array(numbers, np.float64)[codes], unreadable[codes]


def _choose_reading(cell: dict[str, float], marks: set[str]) -> float | None:
    """A cell's one value, or else its value under the one decimal mark in `marks`."""
    if not cell:
        return None
    values = list(cell.values())
    if values[0] == values[-1] or math.isnan(values[0]):
        return values[0]
    return cell[next(iter(marks))] if len(marks) == 1 else None


def _parse_plain(cells: NDArray[np.object_], text: str) -> Floats | None:
    """What `float` makes of the cells, if they use only characters on which it agrees with `readings`."""
    if not text.isascii() or text.encode().translate(None, b"0123456789.eE+-\nNAna"):
        return None
    with suppress(ValueError):
        return np.where((cells == "") | (cells == "NA"), "nan", cells).astype(np.float64)
    return None


def _shows_a_point(cells: NDArray[np.object_]) -> bool:
    """Whether a plain number's point cannot be a mark between thousands."""
    return any("." in cell and not _GROUPED["."].fullmatch(cell.lstrip("+-")) for cell in cells)
