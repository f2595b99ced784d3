"""Delimited text as people and spreadsheets save it: any usual encoding, separator and preamble."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pcanen import units
from pcanen.arrays import Floats
from pcanen.errors import PcanenError, one_of, warn
from pcanen.files.numbers import Column, readings, tidy

_SEPARATORS = (",", ";", "\t", "|", " ")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Bytes that are not UTF-8 are read one by one, since rows from two sources may share a file.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_PREAMBLE_LINES = 200
_ASCII_SPACES = " \t\v\f\x1c\x1d\x1e\x1f"
_PURE_NUMBER = re.compile(r"1|1(\.0*)?e-0?\d|0?\.0*1")  # the units that look like data


class Table:
    """The rows under the header, as text. `frame` is indexed by line number, and `units` holds a units row.

    The header is the line that `rank` puts highest, above 0. `wanted` says what it would hold.
    """

    def __init__(self, path: Path, rank: Callable[[list[str]], int], wanted: str) -> None:
        self.path = path
        self.units: dict[Hashable, str] = {}
        self._marks: set[str] = set()
        text = _decode(path)
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        lines = text.split("\n", _PREAMBLE_LINES)[:_PREAMBLE_LINES]
        found = (
            (rank(_split(line.lstrip("#"), separator)), not line.startswith("#"), separator != " ", -number, separator)
            for number, line in enumerate(lines)
            for separator in _SEPARATORS
            if separator in line
        )
        best = max(found, key=lambda own: own[:-1], default=None)
        if best is None or not best[0]:
            raise PcanenError(f"{path} has no header row with {wanted}; add or rename them")
        start, self.separator = -best[3], best[4]
        header = _split(lines[start].lstrip("#"), self.separator)
        body = text[sum(len(line) + 1 for line in lines[: start + 1]) :]
        numbers, cells = self._plain_rows(body, start + 1, header) or self._any_rows(body, start + 1, header)
        named = [column for column, name in enumerate(header) if name or cells[:, column].any()]
        self.frame = pd.DataFrame(cells[:, named], numbers, [header[column] for column in named], object, copy=False)

    def _plain_rows(self, body: str, start: int, header: list[str]) -> tuple[Sequence[int], NDArray[np.object_]] | None:
        """Line numbers and cells, split in one go. None if a row is quoted, short, long, blank or a second header."""
        if self.separator == " " or '"' in body:
            return None
        body, width = body.rstrip("\n"), len(header)
        count = body.count("\n") + 1
        fields = (body + "\n").replace("\n", f"{self.separator}\n{self.separator}").split(self.separator)
        if len(fields) != count * (width + 1) + 1 or fields[width :: width + 1].count("\n") != count:
            return None
        if not body.isascii() or any(space in body for space in _ASCII_SPACES if space != self.separator):
            fields = list(map(str.strip, fields))
        cells = np.fromiter(fields, object, len(fields) - 1).reshape(count, width + 1)[:, :width]
        doubtful = cells[(cells[:, 0] == "") | (cells[:, 0] == header[0])]
        if (doubtful == "").all(axis=1).any() or (doubtful == np.array(header, object)).all(axis=1).any():
            return None
        return range(start + 1, start + 1 + count), cells

    def _any_rows(self, body: str, start: int, header: list[str]) -> tuple[Sequence[int], NDArray[np.object_]]:
        lines = io.StringIO(body).readlines()
        rows = dict(self._rows(lines, start, header))
        if len(lines) > 1 and not body.endswith("\n"):
            *others, last = (_split(line, self.separator) for line in lines[-_PREAMBLE_LINES:])
            if 1 < len(last) < len(header) <= min(map(len, others)) and any(map(_is_number, last[:2])):
                raise PcanenError(
                    f"{self.path} is cut short in line {start + len(lines)}; fetch it again, or drop that line"
                )
        return list(rows), np.array(list(rows.values()), object).reshape(len(rows), len(header))

    def _rows(self, lines: list[str], start: int, header: list[str]) -> Iterator[tuple[int, list[str]]]:
        body = [line.replace("\t", " ").strip() + "\n" if self.separator == " " else line for line in lines]
        body = [
            "\n" if line.startswith("#") and line.count(self.separator) < len(header) - 1 else line for line in body
        ]
        reader = csv.reader(body, delimiter=self.separator, skipinitialspace=True)
        try:
            for fields in reader:
                number, cells = start + reader.line_num, [field.strip() for field in fields]
                if any(cells[len(header) :]):
                    raise PcanenError(
                        f"{self.path}, line {number}, has {len(cells)} fields under {len(header)} headings; "
                        "quote any field that holds the separator"
                    )
                if any("\n" in cell and cell.count(self.separator) >= len(header) - 1 for cell in cells):
                    raise csv.Error("a quotation mark is not closed")
                if any(cells) and cells != header:
                    yield number, (cells + [""] * len(header))[: len(header)]
        except csv.Error as error:
            raise PcanenError(f"{self.path}, line {start + reader.line_num}: {error}; mend the row") from None

    def numbers(self, columns: Sequence[Hashable], decimal: str | None) -> dict[Hashable, Floats]:
        """A cell such as 1,234 follows `decimal`, else the decimal mark of its column, else that of the file."""
        if decimal is not None:
            one_of("decimal", decimal, ("point", "comma"))
        parsed = {name: Column(self.frame[name].to_numpy()) for name in columns}
        self._marks.update(*(own.marks for own in parsed.values()))
        in_file = self._marks or ({"."} if self.separator == "," else set())
        result = {}
        for name, column in parsed.items():
            marks = {"." if decimal == "point" else ","} if decimal else column.marks or in_file
            result[name], unread = column.read(marks)
            if unread.any():
                raise self._refusal(name, int(unread.argmax()))
        return result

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
        if notes := [*notes, *self.frame.index[last:]]:
            warn(f"{self.path}: line {', '.join(map(str, notes[:5]))} holds no observation and was passed over")
        self.frame = self.frame.iloc[first:last]

    def _refusal(self, column: Hashable, row: int) -> PcanenError:
        cell = self.frame[column].iloc[row]
        where = f"{self.path}, line {self.frame.index[row]}: {column} is {cell!r}"
        if values := list(readings(tidy(cell)).values()):
            return PcanenError(
                f"{where}, which could be {values[0]:g} or {values[1]:g}; set decimal=point or decimal=comma"
            )
        return PcanenError(f"{where}, which is not a number; mend it or leave it empty")


def _is_units_row(row: pd.Series, columns: Sequence[Hashable]) -> bool:
    """Whether the numeric columns hold a unit in words, and no number that is not a unit too."""
    cells = [row[name] for name in columns]
    if any(_is_number(cell) and not _PURE_NUMBER.fullmatch(cell.lower()) for cell in cells):
        return False
    return any(not readings(tidy(cell)) and units.known(cell.strip("#()[] ")) for cell in cells)


def _is_note(row: pd.Series, columns: Sequence[Hashable]) -> bool:
    cells = [cell for cell in row if cell]
    numbers = [_is_number(row[name]) for name in columns]
    labelled = re.match(r"#|(grand )?(totals?|sum|mean|average)\b", cells[0].lower())
    if labelled and not readings(tidy(cells[0])) and not all(numbers):  # "#N/A" is no comment
        return True
    if not "".join(cells).strip("-"):
        return True
    return not any(numbers) and (len(cells) == 1 or not all(readings(tidy(row[name])) for name in columns))


def _is_number(cell: str) -> bool:
    return any(value == value for value in readings(tidy(cell)).values())


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    return [
        field.strip() for field in next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
    ]


def _decode(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise PcanenError(f"cannot read observations {path}: {error.strerror}; check the path") from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise PcanenError(f"{path} is a workbook or an archive; save the table as CSV")
    encodings = [encoding for mark, encoding in _MARKS.items() if raw.startswith(mark)][:1]
    if not encodings and raw[:400].count(0) > len(raw[:400]) / 4:
        encodings = ["utf-16-be" if raw[:400:2].count(0) > raw[1:400:2].count(0) else "utf-16-le"]
    try:
        text = raw.decode(encodings[0] if encodings else "utf-8")
    except UnicodeDecodeError:
        if encodings:
            raise PcanenError(f"{path} is not whole {encodings[0]} text; save it again as UTF-8") from None
        text = raw.decode("utf-8", "surrogateescape")
        stray = len(re.findall(r"[\udc80-\udcff]", text))
        if 2 * stray > len(re.findall(r"[^\x00-\x7f]", text)):  # what looked like UTF-8 did so by chance
            text = raw.decode("ascii", "surrogateescape")
        text = text.translate(_WINDOWS_1252)
    return text.replace("\ufeff", "").rstrip("\x1a\x00")
