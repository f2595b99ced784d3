"""Delimited text as people and spreadsheets save it: any usual encoding, separator and preamble."""

import csv
import io
import math
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path

import charset_normalizer
import numpy as np
import pandas as pd

from pcanen.files.numbers import NumberColumn, readings, tidy
from pcanen.support import units
from pcanen.support.arrays import Floats
from pcanen.support.errors import PcanenError, one_of, warn

_SEPARATORS = (",", ";", "\t", "|", " ")
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_PREAMBLE_LINES = 200
_PURE_NUMBER = re.compile(r"1|1(\.0*)?e-0?\d|0?\.0*1")  # the units that look like data
_LABEL = re.compile(r"#|(grand )?(totals?|sum|mean|average)\b")  # how a comment or a row of totals begins


class TextTable:
    """The rows under a file's header, as text. `frame` is indexed by line number, and `units` holds a units row.

    Args:
        rank: scores a line's cells. The header is the line with the highest score above 0.
        no_header: the end of the refusal if no line scores.
    """

    def __init__(self, path: Path, rank: Callable[[list[str]], int], no_header: str) -> None:
        self.path = path
        self.units: dict[Hashable, str] = {}
        self._decimal_marks: set[str] = set()
        text = _decode(path).replace("\r\n", "\n").replace("\r", "\n")
        lines = text.split("\n", _PREAMBLE_LINES)[:_PREAMBLE_LINES]
        found = _find_header(lines, rank)
        if found is None:
            raise PcanenError(f"{path} has no header row with {no_header}")
        header_index, self.separator = found
        self._header = _split_line(lines[header_index].lstrip("#"), self.separator)
        self._first_line = header_index + 2
        body = text[sum(len(line) + 1 for line in lines[: header_index + 1]) :]
        numbers, flat, seen = list[int](), list[str](), dict[str, str]()
        for number, row in self._read_rows(body):
            numbers.append(number)
            flat += map(seen.setdefault, row, row)  # a name or an error is the same in thousands of rows
        cells = np.array(flat, object).reshape(-1, len(self._header))
        kept = [index for index, heading in enumerate(self._header) if heading or cells[:, index].any()]
        headings = [self._header[index] for index in kept]
        self.frame = pd.DataFrame(cells[:, kept], np.array(numbers, np.intp), headings, object, copy=False)

    def _read_rows(self, body: str) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells. Comments, blank rows and repeated headers are dropped."""
        width, line = len(self._header), self._first_line
        self._check_last_line(body)
        if self.separator == " ":
            body = "\n".join(text.replace("\t", " ").strip() for text in body.split("\n"))
        if "#" in body:  # a comment has fewer fields than a row that begins with #N/A
            body = re.sub(r"(?m)^#.*", lambda text: text[0] if self._could_be_row(text[0]) else "", body)
        blank_row = self.separator * width  # so that a quotation mark that stays open takes in a row
        reader = csv.reader(io.StringIO(f"{body}\n{blank_row}"), delimiter=self.separator, skipinitialspace=True)
        try:
            for row in reader:
                following = self._first_line + reader.line_num
                if following > line + 1 and any("\n" in cell and self._could_be_row(cell) for cell in row):
                    raise self._open_quote(line)
                cells = [cell.strip() for cell in row] + [""] * (width - len(row))
                if any(cells[width:]):
                    count = np.flatnonzero(np.array(cells, object))[-1] + 1
                    raise PcanenError(
                        f"{self.path}, line {line}, has {count} fields under {width} headings; "
                        "quote any field that holds the separator"
                    )
                if any(cells) and cells[:width] != self._header:
                    yield line, cells[:width]
                line = following
        except csv.Error:  # a cell longer than any that is meant
            raise self._open_quote(line) from None

    def _open_quote(self, line: int) -> PcanenError:
        return PcanenError(f"{self.path}, line {line}: a quotation mark is not closed; mend the row")

    def _could_be_row(self, text: str) -> bool:
        return text.count(self.separator) >= len(self._header) - 1

    def _check_last_line(self, body: str) -> None:
        """Refuse a file that ends in the middle of a row, as a broken download does."""
        if "\n" not in body or body.endswith("\n"):
            return
        lines = body.rsplit("\n", _PREAMBLE_LINES)[-_PREAMBLE_LINES:]
        *others, last = (_split_line(line, self.separator) for line in lines)
        is_short = 1 < len(last) < len(self._header) <= min(map(len, others))
        if is_short and any(map(_is_number, last[:2])):
            line = self._first_line + body.count("\n")
            raise PcanenError(f"{self.path} is cut short in line {line}; fetch it again, or drop that line")

    def numbers(self, columns: Sequence[Hashable], decimal: str | None) -> dict[Hashable, Floats]:
        """A cell such as 1,234 follows `decimal`, else the decimal mark of its column, else that of the file."""
        if decimal is not None:
            one_of("decimal", decimal, ("point", "comma"))
        parsers = {name: NumberColumn(self.frame[name].to_numpy()) for name in columns}
        self._decimal_marks.update(*(parser.marks for parser in parsers.values()))
        file_marks = self._decimal_marks or ({"."} if self.separator == "," else set())
        numbers = {}
        for name, parser in parsers.items():
            marks = {"." if decimal == "point" else ","} if decimal else parser.marks or file_marks
            numbers[name], unreadable = parser.read(marks)
            if unreadable.any():
                raise self._not_a_number(name, int(unreadable.argmax()))
        return numbers

    def drop_notes(self, columns: Sequence[Hashable]) -> None:
        """Drop the rows at either end that have no data in the numeric `columns`: units, notes and totals."""
        first, last, notes = 0, len(self.frame), []
        while first < last:
            row = self.frame.iloc[first]
            if not self.units and _is_units_row(row, columns):
                self.units = {name: re.sub(r"^#? *[(\[](.*)[)\]]$|^#", r"\1", cell) for name, cell in row.items()}
            elif _is_note(row, columns):
                notes.append(self.frame.index[first])
            else:
                break
            first += 1
        while first < last and _is_note(self.frame.iloc[last - 1], columns):
            last -= 1
        notes.extend(self.frame.index[last:])
        if notes:
            warn(f"{self.path}: line {', '.join(map(str, notes[:5]))} holds no observation and was passed over")
        self.frame = self.frame.iloc[first:last]

    def _not_a_number(self, column: Hashable, row: int) -> PcanenError:
        cell = self.frame[column].iloc[row]
        where = f"{self.path}, line {self.frame.index[row]}: {column} is {cell!r}"
        if values := list(readings(tidy(cell)).values()):
            return PcanenError(
                f"{where}, which could be {values[0]:g} or {values[1]:g}; set decimal=point or decimal=comma"
            )
        return PcanenError(f"{where}, which is not a number; mend it or leave it empty")


def _find_header(lines: list[str], rank: Callable[[list[str]], int]) -> tuple[int, str] | None:
    """The header's index and separator. Ties go to a line that is no comment, then to no spaces, then the first."""
    best, best_score = None, (0, True, True, 0)
    for index, line in enumerate(lines):
        for separator in (separator for separator in _SEPARATORS if separator in line):
            cells = _split_line(line.lstrip("#"), separator)
            score = (int(rank(cells)), not line.startswith("#"), separator != " ", -index)
            if score > best_score:
                best, best_score = (index, separator), score
    return best


def _is_units_row(row: pd.Series, columns: Sequence[Hashable]) -> bool:
    """Whether the numeric columns hold a unit in words, and no number that is not a unit too."""
    cells = [row[name] for name in columns]
    if any(_is_number(cell) and not _PURE_NUMBER.fullmatch(cell.lower()) for cell in cells):
        return False
    return any(not readings(tidy(cell)) and units.known(cell.strip("#()[] ")) for cell in cells)


def _is_note(row: pd.Series, columns: Sequence[Hashable]) -> bool:
    """Whether a row is a comment, a total, a rule of dashes, or words with no number."""
    cells = [cell for cell in row if cell]
    is_number = [_is_number(row[name]) for name in columns]
    has_label = _LABEL.match(cells[0].lower()) and not readings(tidy(cells[0]))  # "#N/A" is no comment
    if has_label and not all(is_number):
        return True
    if not "".join(cells).strip("-"):
        return True
    has_words = not all(readings(tidy(row[name])) for name in columns)
    return not any(is_number) and (len(cells) == 1 or has_words)


def _is_number(cell: str) -> bool:
    return any(not math.isnan(value) for value in readings(tidy(cell)).values())


def _split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    reader = csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True)
    return [field.strip() for field in next(reader, [])]


def _decode(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise PcanenError(f"cannot read observations {path}: {error.strerror}; check the path") from None
    text = raw.decode("utf-8", "ignore")
    if text.encode() != raw or "\x00" in text:  # the detector takes some tables in UTF-8 for Windows-1252
        text = str(charset_normalizer.from_bytes(raw, cp_isolation=_ENCODINGS, threshold=math.inf).best())
    return text.replace("\ufeff", "").rstrip("\x1a\x00")
