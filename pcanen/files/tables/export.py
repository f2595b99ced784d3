"""Writing a table as CSV, in which text stays text."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from pcanen.support.storage import replacing

_NUMBER = re.compile(r"[+-]?([.,]*+\d[\d.,]*+(e[+-]?\d+)?|[.,]*)")


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    """UTF-8 with commas. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    frame = frame.rename(columns=_escape)
    for number, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            text = frame.iloc[:, number].astype(object).map(str, na_action="ignore")
            frame.isetitem(number, text.map({cell: _escape(cell) for cell in text.dropna().unique()}))
    with replacing(path) as scratch:
        frame.to_csv(scratch, index=False, lineterminator="\n", errors="replace")


def _escape(cell: Any) -> str:
    text = re.sub(r"\r\n?", "\n", str(cell))  # some versions of Python leave a lone carriage return unquoted
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text.lower())
    return f"'{text}" if is_formula else text
