"""Which rows a quality-control column marks as bad, in the usual conventions."""

import re
from collections.abc import Callable, Hashable, Iterable

import numpy as np

from pcanen.arrays import Booleans, Indices
from pcanen.errors import warn
from pcanen.files.tables.argo import adjusted_column, adjusted_rows
from pcanen.files.tables.quantities import Described
from pcanen.files.tables.sheet import Sheet, heading_key, heading_stem

Marks = Callable[[Hashable], Booleans]  # `marked_bad` for one sheet, which warns only once of a column

_MARK = (
    r"(?:qc|qf|qa|qartod|quality|wod_?flag)"
    r"(?:_?(?:flags?|codes?|control|level|index|indicator|agg|status|result|mark(?:er)?))*|flags?(?:_w)?"
)
_SAYS_BAD = r"bad|reject(?:ed)?|fail(?:ed)?|flagged|outlier|blacklist(?:ed)?|suspect|invalid|exclude"
_SAYS_GOOD = r"good|ok|pass(?:ed)?|valid|use|usable|accept(?:ed)?"
_VERDICT = re.compile(rf"(?:is_|qc_)?(?:({_SAYS_BAD})|{_SAYS_GOOD})(?:_flag|_qc)?")  # a column of yes and no
_NAME = re.compile(
    rf"{_MARK}|status|qv:\w+|(?:{_MARK})_\w+_(?:test|flag)|(.+?)_(?:qartod|qc)_\w+(?<!_tests)|(.+?)(?:_(?:{_MARK})|qc|qf)"
    r"|(?:qc|qf|flag|quality_flag)_(.+)"
)
_WHOLE_ROW = ("", "obs", "observation", "data", "position", "pos", "location", "time", "juld", "date")

_BAD_WORDS = re.compile(
    r"bad|fail|suspect|suspicious|reject|question|doubt|erroneous|invalid|poor|worst|low_qual|missing|no_data|spike"
    r"|not_(good|ok|valid|usable|pass)|unusable|out_?of_|range_out|contaminat|stuck|blacklist|gross|do_not_use"
    r"|^[xqbfr]$"  # MADIS's letters, and those for failed and rejected
)
_DENIED = re.compile(r"(not?|non|un)_?(bad|fail|suspect|reject|missing|spike|contaminat)|(?<!not_)pass")
_GOOD_WORDS = re.compile(
    r"good|pass|^ok|valid|accept|best|correct|no_?qc|not_eval|unknown|used|^(nan|n/?a|[zcsvgap-]|)$"
)
_SOUND_MEANINGS = re.compile(  # of a value that is not called bad, in a list where another is called good
    r"good|pass|ok|valid|accept|best|excellent|high|fair|nominal|default|fine|clear|correct|adjust|chang|modif"
    r"|interpol|estimat|no_?q|not?_|un(known|checked|used|tested|evaluated)|reserved|spare|day|night|detection"
)

_BAD_CODES = (3, 4, 6, 9)  # Argo, OceanSITES, SeaDataNet, IODE and QARTOD agree on these
_BAD_WOCE_CODES = (3, 4, 5, 9)
_LEAST_QUALITY_LEVEL = 4  # GHRSST counts up: 4 is acceptable and 5 best
_MEND = "write them as good and bad, or as 1 and 4"
_FILLS = (None, 99, 127, 255, -99, -127, -128, -999, -9999)


def subject(column: Hashable) -> str | None:
    """The key of what a QC column speaks of, "" for the whole row. None if it is no QC column."""
    key = heading_key(column)
    if _VERDICT.fullmatch(key):
        return ""
    if key.startswith("profile_") or not (match := _NAME.fullmatch(key)):  # Argo grades whole profiles by letter
        return None
    return heading_key(match[1] or match[2] or match[3] or "")


def is_flag(sheet: Sheet, column: Hashable) -> bool:
    described = sheet.attribute(column, "flag_meanings") or sheet.attribute(column, "standard_name").endswith("_flag")
    return bool(described) or subject(column) is not None


def marked_bad(sheet: Sheet, column: Hashable) -> Booleans:
    """A column in no known convention is read by its commonest code, or else marks nothing. Both draw a warning."""
    codes, labels = sheet.labels(column)
    words = [re.sub(r"[\s-]+(?=[a-zA-Z])", "_", re.sub(r"^b'(.*)'$|^(-?\d+)[.,]0*$", r"\1\2", own)) for own in labels]
    words = [word.lower() for word in words]
    key, counts = heading_key(column), np.bincount(codes, minlength=len(words))
    bad = _by_meanings(sheet, column, words) or _by_name(key, words)
    if bad is None and (key == "status" or _VERDICT.fullmatch(key)):
        bad = [
            len(word) > 1 and _is_bad(word) for word in words
        ]  # such a column may as well hold dates, or a station's state
    bad = bad or _by_custom(sheet, column, words) or _by_majority(sheet, column, words, counts)
    if bad is None and key == "flag" and not any(word.isdigit() for word in words):
        bad = [False] * len(words)  # a ship's flag, or the outcome of an earlier analysis
    if bad is None and words:
        shown = ", ".join(sorted(filter(None, labels))[:5])
        warn(
            f"{sheet.owner}: the QC column {column} was not applied, as its values ({shown}) could mean either; {_MEND}"
        )
    return np.zeros(len(sheet), bool) if bad is None else np.array(bad, bool)[codes]


def _is_bad(word: str) -> bool:
    return bool(_BAD_WORDS.search(word)) and not _DENIED.search(word)


def _numbers(words: list[str]) -> list[int | None]:
    words = [{"true": "1", "yes": "1", "y": "1", "false": "0", "no": "0", "n": "0"}.get(word, word) for word in words]
    return [int(word) if re.fullmatch(r"-?\d+", word) else None for word in words]


def _by_meanings(sheet: Sheet, column: Hashable, words: list[str]) -> list[bool] | None:
    """CF 3.5: the file says what each value, bit or group of bits means."""
    listed = {
        key: re.findall(r"-?\w+", " ".join(map(str, np.ravel(own))).lower().replace(".0", ""))
        for key, own in sheet.attributes.get(column, {}).items()
        if key in ("flag_values", "flag_masks")
    }
    listed = {key: [re.sub(r"(?<=\d)[bsu]+$", "", mark) for mark in own] for key, own in listed.items()}  # as in 1b
    said = sheet.attribute(column, "flag_meanings").lower()
    meanings = [own.strip().replace(" ", "_") for own in said.split(",")] if "," in said else said.split()
    if not meanings or {len(own) for own in listed.values()} != {len(meanings)}:
        return None
    bad = [_is_bad(meaning) for meaning in meanings]
    if heading_key(column) == "quality_level" and not any(bad):
        return None
    if "flag_masks" not in listed:
        if re.fullmatch(r"(good|accepted|ok|valid|pass(ed)?)(_data|_value)?", meanings[0]):
            bad = [own or not _SOUND_MEANINGS.search(meaning) for own, meaning in zip(bad, meanings, strict=True)]
        marks = {mark for mark, is_bad in zip(listed["flag_values"], bad, strict=True) if is_bad}
        return [word in marks for word in words]
    masks, values = (_numbers(listed.get(key, [])) for key in ("flag_masks", "flag_values"))

    def is_set(number: int, at: int) -> bool:
        bits = number & (masks[at] or 0)
        return bits == values[at] if values else bool(bits)

    return [own is not None and any(is_set(own, int(at)) for at in np.flatnonzero(bad)) for own in _numbers(words)]


def _by_name(key: str, words: list[str]) -> list[bool] | None:
    """Columns whose heading says how to read them."""
    numbers = _numbers(words)
    seen = set(numbers).difference(_FILLS)
    if seen and key.endswith("quality_level") and seen <= set(range(6)):
        return [number is not None and number < _LEAST_QUALITY_LEVEL for number in numbers]
    sense = re.search(rf"(?:^|_)(?:({_SAYS_BAD})|{_SAYS_GOOD})(?:_flag|_qc)?$", key)
    if seen and seen <= {0, 1} and sense:
        return [number == (1 if sense[1] else 0) for number in numbers]
    if seen and re.search("wod_?flag$", key):
        return [number in seen and number != 0 for number in numbers]
    return None


def _by_custom(sheet: Sheet, column: Hashable, words: list[str]) -> list[bool] | None:
    numbers = _numbers(words)
    seen = set(numbers).difference(_FILLS)
    in_words = [_is_bad(word) for word in words]
    if not seen:
        known = all(_GOOD_WORDS.search(word) or word.lstrip("-").isdigit() for word in words)
        return in_words if known or any(in_words) else None
    argo = "argo" in sheet.attribute(column, "conventions").lower() or sheet.is_argo
    if not seen <= set(range(10)) or (0 in seen and len(seen) > 1 and seen <= {0, 1, 2} and not argo):
        return None  # 0 is good in some archives, bad in others, and unchecked in yet others
    codes = _BAD_WOCE_CODES if heading_key(column).endswith("flag_w") else _BAD_CODES
    return [number in codes or own for number, own in zip(numbers, in_words, strict=True)]


def _by_majority(sheet: Sheet, column: Hashable, words: list[str], counts: Indices) -> list[bool] | None:
    """Whichever of 0 and 1 most rows have is the good one. Beside a good 1, a 2 is probably good."""
    numbers = _numbers(words)
    zeros, ones = (sum(count for own, count in zip(numbers, counts, strict=True) if own == code) for code in (0, 1))
    if zeros == ones:
        return None
    good = (0,) if zeros > ones else (1, 2)
    bad = [number not in (*good, *_FILLS) for number in numbers]
    shown = ", ".join(sorted(word for word, is_bad in zip(words, bad, strict=True) if is_bad)[:5])
    warn(
        f"{sheet.owner}: the QC column {column} is in no known convention, so its commonest code, {good[0]}, is taken "
        f"for good, and rows with {shown} are left out; if that is wrong, {_MEND}"
    )
    return bad


def bad_rows(sheet: Sheet, columns: Iterable[Hashable], marks: Marks) -> Booleans:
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


def bad_throughout(sheet: Sheet, placing: Iterable[Hashable], marks: Marks) -> Booleans:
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
    subjects = {heading_key(column), heading_stem(column)}
    quantities = Described(heading_stem(column)).quantities
    others = set(map(heading_stem, sheet.columns)) if quantities else set()
    for about in filter(None, map(subject, sheet.columns if quantities else ())):
        if about not in others and Described(about).quantities & quantities:  # temperature_qc beside temp
            subjects.add(about)
    return list(dict.fromkeys([*_columns_about(sheet, *subjects), *listed]))
