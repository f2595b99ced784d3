"""Which rows a quality-control column marks as bad, in the usual conventions."""

import re
from collections.abc import Callable, Hashable, Iterable

import numpy as np
from numpy.typing import NDArray

from pcanen.errors import warn
from pcanen.files.tables.argo import adjusted_column, adjusted_rows
from pcanen.files.tables.sheet import Sheet, heading_key, heading_stem

Marks = Callable[[Hashable], NDArray[np.bool_]]  # `marked_bad` for one sheet, which warns only once of a column

_MARK = r"(?:qc|qf|qa|qartod|quality)(?:_?(?:flags?|codes?|control|level|index|indicator|agg))*|flags?(?:_w)?"
_NAME = re.compile(rf"{_MARK}|(?:is_)?(?:bad|rejected|good)|(.+?)_(?:{_MARK})|(?:qc|qf|flag|quality_flag)_(.+)")
_WHOLE_ROW = ("", "obs", "observation", "data", "position", "pos", "location", "time", "juld", "date")

_BAD_WORDS = re.compile(
    r"bad|fail|suspect|suspicious|reject|question|doubt|erroneous|invalid|poor|worst|low_qual|missing|no_data|spike"
    r"|not_(good|ok|valid|usable)|unusable|^[xqb]$"  # the letters are those of MADIS
)
_GOOD_WORDS = re.compile(r"good|pass|^ok|valid|accept|best|correct|no_?qc|not_eval|unknown|used|^(nan|n/?a|[zcsvg-]|)$")

_BAD_CODES = (3, 4, 6, 9)  # Argo, OceanSITES, SeaDataNet, IODE and QARTOD agree on these
_BAD_WOCE_CODES = (3, 4, 5, 9)
_LEAST_QUALITY_LEVEL = 4  # GHRSST counts up: 4 is acceptable and 5 best


def subject(column: Hashable) -> str | None:
    """The key of what a QC column speaks of, "" for the whole row. None if it is no QC column."""
    key = heading_key(column)
    if key.startswith("profile_") or not (match := _NAME.fullmatch(key)):  # Argo grades whole profiles by letter
        return None
    return heading_key(match[1] or match[2] or "")


def is_flag(sheet: Sheet, column: Hashable) -> bool:
    described = sheet.attribute(column, "flag_meanings") or sheet.attribute(column, "standard_name").endswith("_flag")
    return bool(described) or subject(column) is not None


def marked_bad(sheet: Sheet, column: Hashable) -> NDArray[np.bool_]:
    """A column in no known convention marks nothing, and draws a warning."""
    codes, labels = sheet.labels(column)
    words = [re.sub(r"[\s-]+(?=\w)", "_", re.sub(r"^b'(.*)'$|^(\d+)[.,]0*$", r"\1\2", own)).lower() for own in labels]
    bad = _by_meanings(sheet, column, words) or _by_custom(sheet, column, words)
    if bad is None and heading_key(column) == "flag" and not any(word.isdigit() for word in words):
        bad = [False] * len(words)  # a ship's flag, or the outcome of an earlier analysis
    if bad is None:
        shown = ", ".join(sorted(filter(None, labels))[:5])
        warn(
            f"{sheet.owner}: the QC column {column} was not applied, as its values ({shown}) could mean either; "
            "write them as good and bad, or as 1 and 4"
        )
    return np.zeros(len(sheet), bool) if bad is None else np.array(bad, bool)[codes]


def _by_meanings(sheet: Sheet, column: Hashable, words: list[str]) -> list[bool] | None:
    """CF 3.5: the file says what each value or bit means."""
    attributes = sheet.attributes.get(column, {})
    meanings = sheet.attribute(column, "flag_meanings").lower().split()
    bad = [bool(_BAD_WORDS.search(meaning)) for meaning in meanings]
    for key in ("flag_values", "flag_masks"):
        listed = re.findall(r"-?\d+", " ".join(map(str, np.ravel(attributes.get(key, [])))).replace(".0", ""))
        if bad and len(listed) == len(bad) and (any(bad) or heading_key(column) != "quality_level"):
            marks = [int(mark) for mark, is_bad in zip(listed, bad, strict=True) if is_bad]
            numbers = [int(word) if word.lstrip("-").isdigit() else None for word in words]
            if key == "flag_values":
                return [number in marks for number in numbers]
            return [any((number or 0) & mark for mark in marks) for number in numbers]
    return None


def _by_custom(sheet: Sheet, column: Hashable, words: list[str]) -> list[bool] | None:
    key = heading_key(column)
    words = [{"true": "1", "yes": "1", "false": "0", "no": "0"}.get(word, word) for word in words]
    numbers = [int(word) if word.isdigit() else None for word in words]
    seen = set(numbers) - {None, 99, 127, 255}  # fill values
    if not seen:
        bad = [bool(_BAD_WORDS.search(word)) for word in words]
        known = all(_GOOD_WORDS.search(word) or word.lstrip("-").isdigit() for word in words)
        return bad if known or any(bad) else None
    if key.endswith("quality_level") and seen <= set(range(6)):
        return [number is not None and number < _LEAST_QUALITY_LEVEL for number in numbers]
    if seen <= {0, 1} and (sense := re.search(r"(bad|reject|fail)|good|pass|ok$", key)):
        return [number == (1 if sense[1] else 0) for number in numbers]
    argo = "argo" in sheet.attribute(column, "conventions").lower() or sheet.is_argo
    if not seen <= set(range(10)) or (0 in seen and len(seen) > 1 and seen <= {0, 1, 2} and not argo):
        return None  # 0 is good in some archives, bad in others, and unchecked in yet others
    return [number in (_BAD_WOCE_CODES if key.endswith("flag_w") else _BAD_CODES) for number in numbers]


def bad_rows(sheet: Sheet, columns: Iterable[Hashable], marks: Marks) -> NDArray[np.bool_]:
    """The rows marked bad by the QC columns of `columns`, with Argo's adjusted flags where it adjusts."""
    bad = np.zeros(len(sheet), bool)
    for column in columns:
        raw, twin = _own_flags(sheet, column), adjusted_column(sheet, column)
        adjusted = raw if twin is None else _own_flags(sheet, twin) or raw
        rows = adjusted_rows(sheet, column)
        for flags, where in ((raw, ~rows), (adjusted, rows)):
            for flag in flags if where.any() else ():
                bad |= marks(flag) & where
    return bad


def bad_throughout(sheet: Sheet, placing: Iterable[Hashable], marks: Marks) -> NDArray[np.bool_]:
    """The rows that are bad for every variable: in time, in the columns `placing` them, or as a whole."""
    bad = bad_rows(sheet, placing, marks)
    for column in _columns_about(sheet, *_WHOLE_ROW):
        bad |= marks(column)
    return bad


def _columns_about(sheet: Sheet, *subjects: str) -> list[Hashable]:
    return [column for column in sheet.columns if subject(column) in subjects and sheet.columns.count(column) == 1]


def _own_flags(sheet: Sheet, column: Hashable) -> list[Hashable]:
    named = [own for own in sheet.attribute(column, "ancillary_variables").split() if own in sheet.columns]
    listed = [own for own in named if is_flag(sheet, own) and "adjusted" not in heading_key(own)]
    return list(dict.fromkeys([*_columns_about(sheet, heading_key(column), heading_stem(column)), *listed]))
