"""WMO's BUFR, through pdbufr: reports of stations, ships, buoys, sondes, aircraft and floats.

A row is one report at one level, under ecCodes's names. The elements that are read are those which
conf/products/bufr.yaml describes.
"""

import atexit
import os
import re
from functools import cache
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from pcanen.files.readers.products import products
from pcanen.support.arrays import Floats
from pcanen.support.errors import PcanenError, first_line

_SURFACE_CATEGORIES, _AIRCRAFT = (0, 1), 4  # of WMO's table A
_AT_SURFACE = {
    "airTemperature": "airTemperatureAt2M",
    "windSpeed": "windSpeedAt10M",
    "windDirection": "windDirectionAt10M",
    "oceanographicWaterTemperature": "seaSurfaceTemperature",
}
_LEVELS = ["pressure", "depthBelowWaterSurface", "waterPressure"]
_ELEVATIONS = ["heightOfStation", "heightOfStationGroundAboveMeanSeaLevel"]
_FLIGHT_LEVELS = ["flightLevel", "height"]
_DRIFT = {"latitude": "latitudeDisplacement", "longitude": "longitudeDisplacement"}
_PLATFORMS = [
    "WMO_station_id",
    "shipOrMobileLandStationIdentifier",
    "marineObservingPlatformIdentifier",
    "buoyOrPlatformIdentifier",
    "aircraftRegistrationNumberOrOtherIdentification",
    "aircraftFlightNumber",
]


def accepts(path: Path) -> bool:
    """A bulletin's heading may come before the first message."""
    with path.open("rb") as file:
        return bool(re.search(rb"(?s)BUFR...[\x02-\x04]", file.read(256)))


def read(path: Path) -> pd.DataFrame:
    elements = [name for name in products()["bufr"]["attributes"] if name not in (*_LEVELS, "elevation")]
    numbers = ["dataCategory", *_DRIFT, *_DRIFT.values(), *_LEVELS, *_ELEVATIONS, *_FLIGHT_LEVELS, *elements]
    found = _decode(path, ["data_datetime", *_PLATFORMS, *numbers])
    frame = found[numbers].astype(np.float64)
    frame["time"] = pd.to_datetime(found["data_datetime"])
    found["WMO_station_id"] = found["WMO_station_id"].map("{:05.0f}".format, na_action="ignore")
    frame["platform"] = ""
    for name in reversed(_PLATFORMS):
        labels = found[name].astype("string").str.strip().str.removesuffix(".0").fillna("")
        frame["platform"] = labels.where(labels != "", frame["platform"])

    at_surface = frame["dataCategory"].isin(_SURFACE_CATEGORIES)
    for name, surface_name in _AT_SURFACE.items():
        frame[surface_name] = frame[surface_name].fillna(frame[name].where(at_surface))
    frame.loc[at_surface, [*_AT_SURFACE, *_LEVELS]] = np.nan
    frame["elevation"] = frame[_ELEVATIONS].max(axis=1).where(at_surface)
    flight_levels = frame[_FLIGHT_LEVELS].max(axis=1).where(frame["dataCategory"] == _AIRCRAFT)
    frame["pressure"] = frame["pressure"].fillna(pd.Series(_standard_pressure(flight_levels.to_numpy())))
    for name, drift in _DRIFT.items():
        frame[name] += frame[drift].fillna(0)

    # pdbufr gives a report in parts, one for each branch of its template.
    keys = ["platform", "time", *_DRIFT, *_LEVELS]
    frame = frame.groupby(keys, dropna=False, sort=False)[["elevation", *elements]].first()
    frame = frame.dropna(how="all", subset=elements).reset_index().dropna(how="all", axis=1)
    if frame.empty:
        raise PcanenError(
            f"observations {path} is BUFR, but has no temperature, wind, humidity, pressure or salinity under WMO's "
            "descriptors; convert it to a table or to IODA"
        )
    frame.attrs["format"] = "BUFR"
    return frame


def _decode(path: Path, keys: list[str]) -> pd.DataFrame:
    try:
        import eccodes
        import pdbufr
    except ImportError:
        raise PcanenError(f"observations {path} is BUFR; to read it, pip install 'pcanen[bufr]'") from None
    eccodes.codes_context_set_logging(_open_null())  # or it would print its own lines beside the refusal
    try:
        return pdbufr.read_bufr(path, keys, required_columns=list(_DRIFT)).reindex(columns=keys)
    except Exception as error:  # ecCodes has a class for each of its errors
        raise PcanenError(f"observations {path} is BUFR that cannot be read ({first_line(error)}); check it") from None


@cache
def _open_null() -> TextIO:
    """It stays open, since ecCodes keeps it."""
    null = Path(os.devnull).open("w")  # noqa: SIM115
    atexit.register(null.close)
    return null


def _standard_pressure(heights: Floats) -> Floats:
    """A flight level is the height at which ICAO's standard atmosphere has the measured pressure."""
    in_troposphere = 101_325 * (1 - np.minimum(heights, 11_000) / 44_330.8) ** 5.25588
    return np.asarray(in_troposphere * np.exp(-np.maximum(heights - 11_000, 0) / 6341.6))
