"""The text files of the US National Data Buoy Center: the latest reports, and a station's recent or yearly file.

What the columns mean is in conf/products/ndbc.yaml.
"""

import gzip
import io
import re
from pathlib import Path

import pandas as pd

from pcanen.support.errors import PcanenError

_HEADER = rb"(\xef\xbb\xbf)?#?(STN +LAT +LON +)?YY(YY)? +MM +DD +hh\b"
_TIME = {"YY": "year", "YYYY": "year", "MM": "month", "DD": "day", "hh": "hour", "mm": "minute"}
_OLD_NAMES = {"WD": "WDIR", "BAR": "PRES"}
# A yearly file fills a missing value's field with nines. So 99 is a direction, and 999 a pressure.
_NINES = {"WDIR": [999], "MWD": [999], "GDR": [999], "PRES": [9999], "LAT": [], "LON": []}


def accepts(path: Path) -> bool:
    return bool(re.match(_HEADER, _read_bytes(path, 100)))


def read(path: Path) -> pd.DataFrame:
    header, *lines = _read_bytes(path).decode("utf-8-sig", "replace").splitlines()
    names = [_TIME.get(name, _OLD_NAMES.get(name, name)) for name in header.lstrip("#").split()]
    rows = {number: line for number, line in enumerate(lines, 2) if line.strip() and not line.startswith("#")}
    if ragged := [number for number, line in rows.items() if len(line.split()) != len(names)]:
        raise PcanenError(f"observations {path}, line {ragged[0]}, does not have {len(names)} fields; fetch it again")
    text = io.StringIO("\n".join([" ".join(names), *rows.values()]))
    frame = pd.read_csv(text, sep=r"\s+", na_values=["MM"], dtype={"STN": str})
    clock = frame[[name for name in names if name in _TIME.values()]]
    frame = frame.drop(columns=clock.columns)
    for name in frame.columns.drop("STN", errors="ignore"):
        frame[name] = frame[name].mask(frame[name].isin(_NINES.get(name, [99, 999, 9999])))
    frame["time"] = pd.to_datetime(clock.assign(year=clock["year"].mask(clock["year"] < 100, clock["year"] + 1900)))
    frame.attrs["format"] = "NDBC"
    return frame


def _read_bytes(path: Path, size: int = -1) -> bytes:
    """The yearly files are distributed with gzip."""
    with gzip.open(path) if path.name.endswith(".txt.gz") else path.open("rb") as file:
        return file.read(size)
