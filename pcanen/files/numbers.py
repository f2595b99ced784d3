"""Numbers as people and spreadsheets spell them."""

import re
import unicodedata
from collections.abc import Iterable

_EMPTY = re.compile(r"|-+|\.|\?|[+-]?(nan|inf(inity)?)|#?n/?a|n\.a\.|null|none|nil|missing|#[a-z/0]+[!?]|\*+|<na>|\\n")
_SHAPE = re.compile(r"([+-]?)([\d.,]*\d[\d.,]*)(?:[ed]([+-]?\d+))?")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{2,3}})*[{mark}]\d{{3}}") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def tidy(cell: str) -> str:
    """A cell without its decoration: text marks, spaces between thousands, odd minus signs, a compass point."""
    text = cell.strip().lower()
    if text.isascii() and _SHAPE.fullmatch(text):
        return text
    text = unicodedata.normalize("NFKC", text.replace("º", "°"))
    text = re.sub("[\u2010-\u2015\u2212]", "-", re.sub("[\u200b-\u200f\ufeff]", "", text))
    text = re.sub(r"(?<=\d)[ '\u2019_](?=\d{3}(?!\d))", "", text.removeprefix("=").strip("'\" "))
    if negative := re.fullmatch(r"\((.*\d.*)\)|([\d.,]+)-|([\d.,]+) ?°? ?[sw]", text):
        return "-" + negative[negative.lastindex or 0].strip()
    return re.sub(r"^([+-]) +", r"\1", re.sub(r"(?<=\d) ?(°|°? ?[ne])$", "", text))


def readings(text: str) -> dict[str, float]:
    """The value of a tidy cell under each decimal mark that it can have. None fit text that is no number."""
    if _EMPTY.fullmatch(text):
        return dict.fromkeys(_OTHER, float("nan"))
    found = {}
    if match := _SHAPE.fullmatch(text):
        sign, digits, exponent = match.groups()
        for mark, grouping in _OTHER.items():
            integer, _, fraction = digits.partition(mark)
            grouped = _GROUPED[grouping].fullmatch(integer) and not exponent
            if (grouping not in integer or grouped) and (fraction.isdigit() or not fraction):
                found[mark] = float(f"{sign}0{integer.replace(grouping, '')}.{fraction}e{exponent or 0}")
    return found


def marks_shown(cells: Iterable[dict[str, float]]) -> set[str]:
    """The decimal marks of the cells that can be read only one way."""
    return {mark for cell in cells if len(cell) == 1 for mark in cell}
