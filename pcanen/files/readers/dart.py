"""DART's observation sequences, `obs_seq.out` and `obs_seq.final`, as text with positions on the sphere.

Each observation becomes a row, with its DART type in `type`. The copies and flags that a filter added are not read,
since they speak of other forecasts.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pcanen.support.errors import PcanenError

_MISSING = -888888.0
_DAYS_BEFORE_1970 = 134_774  # DART counts from 1601
_SURFACE, _PRESSURE, _HEIGHT = -1, 2, 3  # its kinds of vertical coordinate
_AT_SEA = r"(ADCP|APB|ARGO|BOTTLE|T?CTD|DBT|DRIFTER|FERRYBOX|FLOAT|GLIDER|MBT|MOORING|STD|XBT|XCTD)_"
_AT_SURFACE = r"((LAND|MARINE)_SFC|METAR|MESONET)_"
# What a type's name says that it measures, and the units. The first that fits counts.
_QUANTITIES = {
    rf"{_AT_SEA}TEMPERATURE": ("sea_water_temperature", "degC"),
    r"\w*_SST": ("sea_surface_temperature", "degC"),
    r"(\w+_)?SALINITY": ("sea_water_practical_salinity", "1"),
    r"(\w+_)?U_CURRENT_COMPONENT": ("eastward_sea_water_velocity", "m s-1"),
    r"(\w+_)?V_CURRENT_COMPONENT": ("northward_sea_water_velocity", "m s-1"),
    r"(\w+_)?SEA_SURFACE_HEIGHT": ("sea_surface_height_above_geoid", ""),
    r"\w+_SEA_SURFACE_ANOMALY": ("sea_surface_height_above_sea_level", ""),
    rf"{_AT_SURFACE}TEMPERATURE(_2_METER)?": ("t2m", "K"),
    rf"{_AT_SURFACE}U_(WIND_COMPONENT|10_METER_WIND)": ("u10", "m s-1"),
    rf"{_AT_SURFACE}V_(WIND_COMPONENT|10_METER_WIND)": ("v10", "m s-1"),
    rf"{_AT_SURFACE}SPECIFIC_HUMIDITY(_2_METER)?": ("q2", "kg kg-1"),
    rf"{_AT_SURFACE}PRESSURE|(RADIO|DROP)SONDE_SURFACE_PRESSURE": ("surface_air_pressure", "Pa"),
    r"(ACARS|AIRCRAFT|AIRS|AMDAR|ATOV|DROPSONDE|RADIOSONDE|TAMDAR)_TEMPERATURE": ("air_temperature", "K"),
    r"\w+_U_WIND_COMPONENT": ("eastward_wind", "m s-1"),
    r"\w+_V_WIND_COMPONENT": ("northward_wind", "m s-1"),
    r"\w+_SPECIFIC_HUMIDITY": ("specific_humidity", "kg kg-1"),
}
_HEADER = re.compile(
    r"\s*obs_sequence\s+obs_(?:type|kind)_definitions\s+\d+(?P<types>.*?)num_copies:\s*(?P<copies>\d+)\s+"
    r"num_qc:\s*(?P<flags>\d+)\s+num_obs:\s*(?P<count>\d+)\s+max_num_obs:\s*\d+[^\n]*(?P<names>.*?)\n\s*first:",
    re.DOTALL,
)


def accepts(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(re.match(rb"(\s*|\x0c\0\0\0|\0\0\0\x0c)obs_sequence", file.read(64)))


def read(path: Path) -> pd.DataFrame:
    owner = f"observations {path}, a DART obs_seq,"
    text = path.read_text("latin-1")
    if "\0" in text[:4]:
        raise PcanenError(f"{owner} is binary; have obs_sequence_tool write it with write_binary_obs_sequence=.false.")
    start, *records = re.split(r"(?m)^ *OBS +\d+ *$", text)
    header = _HEADER.match(start)
    if header is None or len(records) != int(header["count"]):
        raise PcanenError(f"{owner} is cut short; fetch it again")
    if records and not re.search(r"(?m)^\s*loc3d\s*$", records[0]):
        raise PcanenError(f"{owner} has no latitudes and longitudes; give its rows as a table")

    names, copies = [name.strip().lower() for name in header["names"].strip().splitlines()], int(header["copies"])
    value = next((place for place, name in enumerate(names[:copies]) if "obs" in name), None)
    if value is None:
        raise PcanenError(f"{owner} has no copy of observed values; give the obs_seq.out that holds them")
    flag = next((place for place, name in enumerate(names) if place >= copies and "dart" not in name), None)
    try:
        numbers = np.array([_parse_record(record, value, flag) for record in records]).reshape(-1, 10)
    except (ValueError, IndexError):
        raise PcanenError(f"{owner} has an observation that is cut short or damaged; fetch it again") from None
    types = {int(number): name for number, name in re.findall(r"(\d+)\s+(\S+)", header["types"])}
    return _tabulate(np.where(numbers == _MISSING, np.nan, numbers), types)


def _parse_record(record: str, value: int, flag: int | None) -> list[float]:
    """A type's own data may stand between its number and the time, which comes last but for the variance."""
    before, definition = record.split("obdef")
    copies, words = before.split(), definition.replace(",", " ").split()
    if len(words) < 10:
        raise ValueError
    chosen = [copies[value], "0" if flag is None else copies[flag], *words[1:5], words[6], *words[-3:]]
    return [float(word.lower().replace("d", "e")) for word in chosen]


def _tabulate(numbers: Any, types: dict[int, str]) -> pd.DataFrame:
    value, flag, lon, lat, level, vertical, kind, seconds, days, variance = numbers.T
    names = pd.Series(kind).map(lambda number: types.get(int(number), "IDENTITY")).astype(str)
    meanings = {name: _find_meaning(name) for name in names.unique()}
    frame = pd.DataFrame(list(names.map(meanings.get)), columns=["variable", "units"]).assign(type=names)
    in_sea = frame["variable"].str.contains("sea_water").to_numpy(bool)
    # The converters for POP write salinity in kg/kg.
    is_salinity = frame["variable"].str.endswith("salinity").to_numpy(bool)
    scale = np.where(is_salinity & (pd.Series(value).groupby(kind).transform("median") < 0.1), 1000, 1)
    frame = frame.assign(value=scale * value, error_sd=scale * np.sqrt(variance), qc=flag)
    frame["time"] = pd.to_datetime((days - _DAYS_BEFORE_1970) * 86400 + seconds, unit="s")
    frame = frame.assign(lat=np.degrees(lat).clip(-90, 90), lon=np.degrees(lon))
    levels = {
        "pressure": np.where(vertical == _PRESSURE, level, np.nan),
        "height": np.where((vertical == _HEIGHT) & ~in_sea, level, np.nan),
        "depth": np.where(
            in_sea, np.select([vertical == _HEIGHT, vertical == _SURFACE], [abs(level), 0], np.nan), np.nan
        ),
        "elevation": np.where((vertical == _SURFACE) & ~in_sea, level, np.nan),
    }
    frame = frame.assign(**{name: column for name, column in levels.items() if not np.isnan(column).all()})
    frame.attrs["format"] = "obs_seq"
    return frame


def _find_meaning(name: str) -> tuple[str, str]:
    return next((meaning for pattern, meaning in _QUANTITIES.items() if re.fullmatch(pattern, name)), (name, ""))
