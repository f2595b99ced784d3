"""Delimited text as people and spreadsheets save it: any usual encoding, separator and preamble."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pcanen.errors import PcanenError, one_of, warn
from pcanen.files.numbers import marks_shown, readings, tidy
from pcanen.storage import replacing

_SEPARATORS = (",", ";", "\t", "|", " ")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PREAMBLE_LINES = 200


class Table:
    """The rows under the first line that `is_header` accepts, as text. `frame` is indexed by line number."""

    def __init__(self, path: Path, is_header: Callable[[list[str]], bool], wanted: str) -> None:
        self.path = path
        lines = io.StringIO(_decode(path), newline=None).readlines()
        found = (
            (number, separator)
            for number, line in enumerate(lines[:_PREAMBLE_LINES])
            for separator in _SEPARATORS
            if is_header(_split(line.lstrip("#"), separator))
        )
        start, self.separator = max(
            found, key=lambda own: (not lines[own[0]].startswith("#"), -own[0]), default=(-1, "")
        )
        if start < 0:
            raise PcanenError(f"{path} has no header row with the columns {wanted}; add or rename them")
        header = _split(lines[start].lstrip("#"), self.separator)
        rows = dict(self._rows(lines, start + 1, header))
        frame = pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype=object)
        self.frame = frame.loc[:, [bool(name) or any(frame.iloc[:, i]) for i, name in enumerate(header)]]

    def _rows(self, lines: list[str], start: int, header: list[str]) -> Iterator[tuple[int, list[str]]]:
        body = [line.replace("\t", " ").strip() + "\n" if self.separator == " " else line for line in lines[start:]]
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
                if any(cell.count("\n") and cell.count(self.separator) >= len(header) - 1 for cell in cells):
                    raise csv.Error("a quotation mark is not closed")
                if any(cells) and cells != header:
                    yield number, (cells + [""] * len(header))[: len(header)]
        except csv.Error as error:
            raise PcanenError(f"{self.path}, line {start + reader.line_num}: {error}; mend the row") from None

    def numbers(self, columns: list[str], decimal: str | None) -> dict[str, NDArray[np.float64]]:
        """Parse `columns`. Rows that are plainly not data (units, notes, totals) are dropped from `frame`.

        A cell such as 1,234 follows the decimal mark of its column, else of the file, else `decimal`.
        """
        if decimal is not None:
            one_of("decimal", decimal, ("point", "comma"))
        parsed = {name: [readings(tidy(cell)) for cell in self.frame[name]] for name in columns}
        keep = self._data_rows(parsed)
        self.frame = self.frame.iloc[keep]
        parsed = {name: [cells[row] for row in keep] for name, cells in parsed.items()}
        in_file = set().union(*map(marks_shown, parsed.values())) or ({"."} if self.separator == "," else set())
        result = {}
        for name, cells in parsed.items():
            marks = {"." if decimal == "point" else ","} if decimal else marks_shown(cells) or in_file
            result[name] = np.array(
                [self._number(name, row, cell, marks) for row, cell in enumerate(cells)], np.float64
            )
        return result

    def _data_rows(self, parsed: dict[str, list[dict[str, float]]]) -> list[int]:
        """All rows but those before the first and after the last that could be data."""
        rows = list(zip(*parsed.values(), strict=True))

        def is_note(row: int) -> bool:
            cells = [cell for cell in self.frame.iloc[row] if cell]
            labelled = re.match(r"#|(grand )?(totals?|sum|mean|average)\b", cells[0].lower())
            if labelled and not readings(tidy(cells[0])) and not all(_known(rows[row])):  # "#N/A" is no comment
                return True
            if not "".join(cells).strip("-"):
                return True
            return not any(_known(rows[row])) and (len(cells) == 1 or not all(rows[row]))

        first, last = 0, len(rows)
        while first < last and is_note(first):
            first += 1
        while first < last and is_note(last - 1):
            last -= 1
        if notes := [*self.frame.index[:first], *self.frame.index[last:]]:
            warn(f"{self.path}: line {', '.join(map(str, notes[:5]))} holds no observation and was passed over")
        return list(range(first, last))

    def _number(self, column: str, row: int, cell: dict[str, float], marks: set[str]) -> float:
        values = list(cell.values())
        if values and not values[0] < values[-1] and not values[0] > values[-1]:
            return values[0]
        if values and len(marks) == 1:
            return cell[next(iter(marks))]
        where = f"{self.path}, line {self.frame.index[row]}: {column} is {self.frame[column].iloc[row]!r}"
        if values:
            raise PcanenError(
                f"{where}, which could be {values[0]:g} or {values[1]:g}; set decimal=point or decimal=comma"
            )
        raise PcanenError(f"{where}, which is not a number; mend it or leave it empty")


def _known(row: tuple[dict[str, float], ...]) -> list[bool]:
    return [any(value == value for value in cell.values()) for cell in row]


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
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            return raw.decode(encoding).replace("\ufeff", "").rstrip("\x1a\x00")
        except UnicodeDecodeError:
            continue
    raise PcanenError(f"{path} is not whole {encodings[0]} text; save it again as UTF-8")


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    """UTF-8 with commas. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: object) -> object:
        formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if formula and not re.fullmatch(r"[+-]?[\d.,]*(e[+-]?\d+)?", str(cell).lower()) else cell

    safe = frame.apply(lambda column: column if column.dtype.kind in "fiub" else column.map(inert)).rename(
        columns=inert
    )
    with replacing(path) as scratch:
        safe.to_csv(scratch, index=False, lineterminator="\n")
