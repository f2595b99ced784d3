"""Which values of one quality-control column mean bad: by a stated rule, CF's attributes, or the usual conventions.

Each function takes the column's distinct cells as lower-case `words`, and gives a verdict for each, or None if its
convention does not apply.
"""

import re
from collections.abc import Hashable, Mapping
from functools import cache
from typing import Any

import numpy as np

from pcanen.files.tables.sheet import Sheet, as_label, heading_key
from pcanen.files.tables.types import Rule, as_list
from pcanen.support import settings
from pcanen.support.arrays import Booleans, Floats
from pcanen.support.errors import PcanenError, warn

Verdicts = list[bool]

SAYS_BAD = r"bad|reject(?:ed)?|fail(?:ed)?|flagged|outlier|blacklist(?:ed)?|suspect|invalid|exclude"
SAYS_GOOD = r"good|ok|pass(?:ed)?|valid|use|usable|accept(?:ed)?"
YES_OR_NO_HEADING = re.compile(rf"(?:is_|qc_)?(?:({SAYS_BAD})|{SAYS_GOOD})(?:_flag|_qc)?")

_BAD_WORDS = re.compile(
    r"bad|fail|suspect|suspicious|reject|question|doubt|erroneous|invalid|poor|worst|low_qual|missing|no_data|spike"
    r"|not_(good|ok|valid|usable|pass)|unusable|out_?of_|range_out|contaminat|stuck|blacklist|gross|do_not_use"
    r"|^[xqbfr]$"  # MADIS's letters, and those for failed and rejected
)
_DENIED = re.compile(r"(not?|non|un)_?(bad|fail|suspect|reject|missing|spike|contaminat)|(?<!not_)pass")
_GOOD_WORDS = re.compile(
    r"good|pass|^ok|valid|accept|best|correct|no_?qc|not_eval|unknown|used|^(nan|n/?a|[zcsvgap-]|)$"
)
_HARMLESS_MEANINGS = re.compile(  # of a value that is not called bad, in a list where another is called good
    r"good|pass|ok|valid|accept|best|excellent|high|fair|nominal|default|fine|clear|correct|adjust|chang|modif"
    r"|interpol|estimat|no_?q|not?_|un(known|checked|used|tested|evaluated)|reserved|spare|day|night|detection"
)
_BOOLEANS = {"true": "1", "yes": "1", "y": "1", "false": "0", "no": "0", "n": "0"}
_BAD_CODES = (3, 4, 6, 9)  # Argo, OceanSITES, SeaDataNet, IODE and QARTOD agree on these
_BAD_WOCE_CODES = (3, 4, 5, 9)
_FILLS = (None, 99, 127, 255, -99, -127, -128, -999, -9999)
_MOST_SHOWN, _LONGEST_SHOWN = 5, 12


def marked_bad(sheet: Sheet, column: Hashable, rule: Rule = None) -> Booleans:
    """The rows that a column marks as bad. Codes in no known convention are refused."""
    cells = sheet.cells(column)
    if isinstance(rule, Mapping) and cells.dtype.kind == "f" and cells.notna().any():  # a score has many values
        return _by_limits(cells.to_numpy(np.float64), rule)
    codes, labels = sheet.labels(column)
    words = list(map(_as_word, labels))
    verdicts = _by_convention(sheet, column, words) if rule is None else _by_rule(words, rule)
    if verdicts is not None:
        return np.array(verdicts, bool)[codes]
    shown = ", ".join(label[:_LONGEST_SHOWN] for label in sorted(filter(None, labels))[:_MOST_SHOWN])
    if not _has_fractions(words):
        raise PcanenError(f"{sheet.owner}: the codes of {column} ({shown}) could mean either; {_mend(sheet, column)}")
    warn_unapplied(sheet, column, f"its values ({shown}) could mean either")
    return np.zeros(len(sheet), bool)


def warn_unapplied(sheet: Sheet, column: Hashable, reason: str) -> None:
    warn(f"{sheet.owner}: the QC column {column} was not applied, as {reason}; {_mend(sheet, column)}")


def _mend(sheet: Sheet, column: Hashable) -> str:
    has_bits = "flag_masks" in sheet.attributes.get(column, {})
    rule = {"bad_bits": ["BIT"]} if has_bits else ["GOOD_VALUE"]
    return f"to say how to read it, {sheet.hint(qc={str(column): rule})}"


def _as_word(label: str) -> str:
    """A cell in lower case, without Python's b'' or a trailing .0, and with underscores for spaces."""
    bare = re.sub(r"^b'(.*)'$|^(-?\d+)[.,]0*$", r"\1\2", label)
    return re.sub(r"(?<!^)[\s-]+(?=[a-zA-Z])", "_", bare).lower()


def _integers(words: list[str]) -> list[int | None]:
    digits = [_BOOLEANS.get(word, word) for word in words]
    return [int(word) if re.fullmatch(r"-?\d+", word) else None for word in digits]


def _floats(words: list[str]) -> list[float]:
    digits = [_BOOLEANS.get(word, word).replace(",", ".") for word in words]
    return [float(word) if re.fullmatch(r"-?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", word) else np.nan for word in digits]


def _has_fractions(words: list[str]) -> bool:
    return any(number % 1 > 0 for number in _floats(words) if not number <= -99)


def _is_bad_word(word: str) -> bool:
    return bool(_BAD_WORDS.search(word)) and not _DENIED.search(word)


def _by_rule(words: list[str], rule: Rule) -> Verdicts | None:
    """A type's rule. An empty cell is not good, unless the whole column is empty."""
    if rule == "any" or not any(words):
        return [False] * len(words)
    if isinstance(rule, Mapping):
        return list(_by_limits(np.array(_floats(words)), rule))
    good_words = [_as_word(as_label(code)) for code in as_list(rule) or [rule]]
    if _has_fractions(words) and not _has_fractions(good_words):
        return None
    good_numbers = np.isin(_floats(words), _floats(good_words))
    return list(~(good_numbers | np.isin(words, good_words)))


def _by_limits(numbers: Floats, rule: Mapping[str, Any]) -> Booleans:
    rounding = 1e-6 * np.abs(numbers)  # a packed or single-precision 0.75 is a little off
    good = (numbers + rounding >= rule.get("min", -np.inf)) & (numbers - rounding <= rule.get("max", np.inf))
    mask = sum(1 << bit for bit in set(rule.get("bad_bits", ())))
    return ~good | (np.where(np.abs(numbers) < 2**63, numbers, 0).astype(np.int64) & mask != 0)


def _by_convention(sheet: Sheet, column: Hashable, words: list[str]) -> Verdicts | None:
    key = heading_key(column)
    if key.startswith("profile_") and set(words) <= {*"abcdef", "", "nan"}:  # Argo's grades: F has no good level
        return [word == "f" for word in words]
    verdicts = (
        _by_specification(sheet, column, words) or _by_meanings(sheet, column, words) or _by_yes_or_no(key, words)
    )
    if verdicts is not None:
        return verdicts
    if key == "status" or YES_OR_NO_HEADING.fullmatch(key):  # it may as well hold dates, or a station's state
        return [len(word) > 1 and _is_bad_word(word) for word in words]
    if _has_fractions(words):
        return None
    verdicts = _by_usual_codes(sheet, column, words)
    if verdicts is None and key == "flag" and not any(word.isdigit() for word in words):
        return [False] * len(words)  # a ship's flag, or the outcome of an earlier analysis
    return verdicts


@cache
def _specifications() -> dict[str, dict[str, Any]]:
    return dict(settings.verbatim("products/_quality"))


def _by_specification(sheet: Sheet, column: Hashable, words: list[str]) -> Verdicts | None:
    """Columns that a format defines by their numbers, whatever words a producer has for them."""
    numbers = _floats(words)
    is_given = [number == number and number not in _FILLS for number in numbers]
    for pattern, specification in _specifications().items():
        low, high = specification.get("range", (-np.inf, np.inf))
        given = np.array(numbers)[is_given]
        if (
            re.fullmatch(pattern, heading_key(column))
            and given.size
            and low <= given.min()
            and given.max() <= high + 1e-6
        ):
            verdicts = _by_rule(words, specification["good"])
            return verdicts and [bad and known for bad, known in zip(verdicts, is_given, strict=True)]
    return None


def _by_meanings(sheet: Sheet, column: Hashable, words: list[str]) -> Verdicts | None:
    """CF 3.5: the file says what each value, bit or group of bits means."""
    attributes = sheet.attributes.get(column, {})
    lists = {key: _listed_marks(attributes[key]) for key in ("flag_values", "flag_masks") if key in attributes}
    text = sheet.attribute(column, "flag_meanings").lower()
    meanings = [meaning.strip().replace(" ", "_") for meaning in text.split(",")] if "," in text else text.split()
    if not meanings or {len(marks) for marks in lists.values()} != {len(meanings)}:
        return None
    if "flag_masks" in lists:
        return _by_bits(sheet, column, words, meanings, lists["flag_masks"], lists.get("flag_values", []))
    bad = list(map(_is_bad_word, meanings))
    if re.fullmatch(r"(good|accepted|ok|valid|pass(ed)?)(_data|_value)?", meanings[0]):
        bad = [is_bad or not _HARMLESS_MEANINGS.search(meaning) for is_bad, meaning in zip(bad, meanings, strict=True)]
    bad_marks = {mark for mark, is_bad in zip(lists["flag_values"], bad, strict=True) if is_bad}
    return [word in bad_marks for word in words]


def _listed_marks(attribute: Any) -> list[str]:
    marks = re.findall(r"-?\w+", " ".join(map(str, np.ravel(attribute))).lower().replace(".0", ""))
    return [re.sub(r"(?<=\d)[bsu]+$", "", mark) for mark in marks]  # as in 1b


def _by_bits(
    sheet: Sheet, column: Hashable, words: list[str], meanings: list[str], masks: list[str], values: list[str]
) -> Verdicts:
    """A row is bad if a bit with a bad meaning is set. Set bits that sound neither bad nor harmless are named."""
    numbers, wanted = _integers(words), _integers(values)
    verdicts, unclear = np.zeros(len(words), bool), []
    for index, (meaning, mask) in enumerate(zip(meanings, _integers(masks), strict=True)):
        bits = [None if number is None else number & (mask or 0) for number in numbers]
        is_set = np.array([bit is not None and (bit == wanted[index] if wanted else bit != 0) for bit in bits], bool)
        if _is_bad_word(meaning):
            verdicts |= is_set
        elif is_set.any() and not _HARMLESS_MEANINGS.search(meaning):
            unclear.append(meaning)
    if unclear:
        shown = ", ".join(unclear[:_MOST_SHOWN])
        warn(f"{sheet.owner}: the bits {shown} of the QC column {column} were not applied; {_mend(sheet, column)}")
    return list(verdicts)


def _by_yes_or_no(key: str, words: list[str]) -> Verdicts | None:
    """Columns such as `rejected` and `temp_valid`, whose heading says what a 1 means."""
    numbers = _integers(words)
    codes = set(numbers).difference(_FILLS)
    sense = re.search(rf"(?:^|_)(?:({SAYS_BAD})|{SAYS_GOOD})(?:_flag|_qc)?$", key)
    if not (codes and codes <= {0, 1} and sense):
        return None
    bad_code = 1 if sense[1] else 0
    return [number == bad_code for number in numbers]


def _by_usual_codes(sheet: Sheet, column: Hashable, words: list[str]) -> Verdicts | None:
    """Words such as "bad", and the digits that the ocean's archives share."""
    numbers = _integers(words)
    codes = set(numbers).difference(_FILLS)
    in_words = list(map(_is_bad_word, words))
    if not codes:
        all_known = all(_GOOD_WORDS.search(word) or word.lstrip("-").isdigit() for word in words)
        return in_words if all_known or any(in_words) else None
    is_argo = "argo" in sheet.attribute(column, "conventions").lower()
    zero_is_unclear = 0 in codes and len(codes) > 1 and codes <= {0, 1, 2} and not is_argo
    if zero_is_unclear or not codes <= set(range(10)):
        return None  # 0 is good in some archives, bad in others, and unchecked in yet others
    bad_codes = _BAD_WOCE_CODES if heading_key(column).endswith("flag_w") else _BAD_CODES
    return [number in bad_codes or is_bad for number, is_bad in zip(numbers, in_words, strict=True)]
