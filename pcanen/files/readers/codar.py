"""HF radar files in CODAR's tabular format: radials (.ruv, and WERA's .crad) and totals (.tuv).

Only the first table, LLUV, holds currents. What its columns mean is in conf/products/codar_*.yaml.
"""

import io
import re
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pcanen.support.errors import PcanenError


def accepts(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(re.search(rb"^%(CTF:|FileType: *LLUV)", file.read(400), re.MULTILINE))


def read(path: Path) -> xr.Dataset:
    """The first table, with the header's keywords as attributes, and its time and site as variables."""
    text = path.read_text("latin-1")
    table = re.search(r"^%TableStart:.*?$(.*?)^%TableEnd:", text, re.MULTILINE | re.DOTALL)
    if table is None:
        raise PcanenError(f"observations {path} is cut short before its table ends; fetch it again")
    header = dict(re.findall(r"^%(\w+): *(.*?) *$", text[: table.start()], re.MULTILINE))
    names = header.get("TableColumnTypes", "").split()
    if not header.get("TableType", "").startswith("LLUV") or not names:
        raise PcanenError(f"observations {path} has no LLUV table of currents; give a radial or a total file")
    lines = [line for line in table[1].splitlines() if line.strip() and not line.startswith("%")]
    if ragged := [line for line in lines if len(line.split()) != len(names)]:
        number = text[: text.index(ragged[0], table.start())].count("\n") + 1
        raise PcanenError(f"observations {path}, line {number}, does not have {len(names)} fields; fetch it again")
    rows = pd.read_csv(io.StringIO("\n".join([" ".join(names), *lines])), sep=r"\s+")
    dataset = xr.Dataset({name: ("row", rows[name].to_numpy(None if lines else float)) for name in rows}, attrs=header)
    site = header.get("Site", "").split()[:1]
    return dataset.assign(time=_utc_time(header), site=site[0] if site else "")


def _utc_time(header: dict[str, str]) -> np.datetime64:
    """The middle of the measurement. `TimeZone` gives the hours by which the stamp is ahead of UTC."""
    parts = re.findall(r"\d+", header.get("TimeStamp", ""))
    zone = re.search(r"\s([+-]?\d+(\.\d*)?)", re.sub(r'".*?"', " ", f" {header.get('TimeZone', '')}"))
    try:
        stamp = datetime(*map(int, parts[:6]))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return np.datetime64("NaT", "ns")
    return np.datetime64(stamp - timedelta(hours=float(zone[1]) if zone else 0), "ns")
