"""Writing a table as CSV, about ten times as fast as `DataFrame.to_csv` (`python -m bench.tables`)."""

import re
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import pandas as pd
from numpy.typing import NDArray

from pcanen.support.arrays import Array
from pcanen.support.storage import replacing

_BLOCK = 20_000  # rows that are turned into text at a time
_NUMBER = re.compile(r"[+-]?([\d.,]*\d[\d.,]*(e[+-]?\d+)?|[.,]*)")


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    """UTF-8 with commas. Text that a spreadsheet would run as a formula gets a leading apostrophe.

    Numbers have the fewest digits that read back exactly, as with `DataFrame.to_csv`.
    """
    runs: list[Array] = []  # a matrix for neighbouring columns of one numeric type, and a vector for each other
    columns = (frame.iloc[:, number] for number in range(frame.shape[1]))
    for dtype, group in groupby(columns, _numeric_type):
        if dtype:
            runs.append(np.column_stack([column.to_numpy(dtype) for column in group]))
        else:
            runs += map(_format_text, group)
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(b",".join(map(_quote_cell, frame.columns)) + b"\n")
        for start in range(0, len(frame), _BLOCK):
            blocks = [run[start : start + _BLOCK] for run in runs]
            parts = [block.tolist() if block.ndim == 1 else _format_numbers(block) for block in blocks]
            file.write(b"\n".join(map(b",".join, zip(*parts, strict=True))) + b"\n")


def _numeric_type(column: pd.Series) -> str:
    plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu" and column.dtype.name != "float16"
    return column.dtype.name if plain else ""


def _format_numbers(block: Array) -> list[bytes]:
    """Each row of a 2-D array as comma-separated text."""
    unusual: Any = np.zeros((1, 1), bool)
    if block.dtype.kind == "f":  # JSON has no infinity, and its exponents begin at other sizes
        size = np.abs(block)
        unusual = (size >= 1e6 ** (block.itemsize / 4)) | ((size <= 1e-4) & (size > 0))
    text = orjson.dumps(np.ascontiguousarray(block), option=orjson.OPT_SERIALIZE_NUMPY)
    rows = text[2:-2].replace(b"null", b"").split(b"],[")
    for row, column in np.argwhere(unusual).tolist():
        cells = rows[row].split(b",")
        cells[column] = str(block[row, column]).encode()
        rows[row] = b",".join(cells)
    return rows


def _format_text(column: pd.Series) -> NDArray[np.object_]:
    """Each distinct cell is spelled once."""
    if column.dtype == object and pd.api.types.infer_dtype(column) not in ("string", "empty"):
        column = column.map(lambda cell: cell if isinstance(cell, str) else str(cell), na_action="ignore")
    codes, distinct = pd.factorize(column)
    texts = (distinct.astype(str) if column.dtype.kind in "Mm" else distinct).tolist()
    return np.array([*map(_quote_cell, texts), b""], object)[codes]


def _quote_cell(cell: object) -> bytes:
    """A cell as CSV, which no spreadsheet will run as a formula."""
    text = str(cell)
    if text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text.lower()):
        text = f"'{text}"
    if "," in text or '"' in text or "\n" in text or "\r" in text:
        text = '"' + text.replace('"', '""') + '"'
    return text.encode("utf-8", "replace")
