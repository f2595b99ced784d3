"""The reports of an atmosphere on sigma levels, whose state has values over land and sea alike."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.collections import LineCollection

import pcanen
from pcanen.files.coast import find_coast
from pcanen.reports import networks
from pcanen.reports.runs import find_runs
from pcanen.reports.sections import build_sections

LAT, LON = np.arange(30.0, 38), np.arange(10.0, 20)
LAND = (LAT[:, None] >= 34) & (LON < 13)


def drawn_coast(axes):
    """The middle of each edge, as (lon, lat)."""
    (edges,) = [lines for lines in axes.collections if isinstance(lines, LineCollection)]
    return {tuple(segment.mean(axis=0).round(3).tolist()) for segment in edges.get_segments()}


COAST = {(12.5, lat) for lat in (34, 35, 36, 37)} | {(lon, 33.5) for lon in (10, 11, 12)}


@pytest.mark.parametrize("source", ["its own mask", "the ground in its forcing"])
def test_sigma_the_coast_and_the_repairs(tmp_path, source):
    rng, sigma = np.random.default_rng(0), ("level", [0.9, 0.5], {"units": "1", "positive": "down"})
    values = np.abs(0.2 + rng.normal(size=(12, 2, 1, 1)) + 0.1 * rng.normal(size=(12, 2, 8, 10)))
    humidity = ("time", "level", "lat", "lon"), values, {"standard_name": "specific_humidity"}
    axes = {"time": pd.date_range("2020-01-01", periods=12), "level": sigma, "lat": LAT, "lon": LON}
    states, forcing = xr.Dataset({"q": humidity}, axes), None
    if source == "its own mask":
        states["LANDMASK"] = ("lat", "lon"), LAND.astype("f4")
    else:
        forcing = xr.Dataset(
            {"orog": (("lat", "lon"), LAND * rng.uniform(50, 900, LAND.shape))}, {"lat": LAT, "lon": LON}
        )
    table = pd.DataFrame({"lat": [31, 35], "lon": [12, 16], "level": [0.9, 0.5], "value": -0.5, "error_sd": 0.1})
    settings = {"radius": 300, "outlier_threshold": None, "forcing": forcing, "figures": False, "out": tmp_path}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcanen.PcanenWarning)
        pcanen.analyze(states.isel(time=[11]), table, states.isel(time=slice(11)), **settings)

    found = {section.title: section.figure for section in build_sections(find_runs(tmp_path))}
    assert found["By level"].axes[0].yaxis_inverted()
    assert found["Repairs"].axes[0].get_title("left") == "Repairs: q (bounds)"
    assert all(drawn_coast(found[name].axes[0]) == COAST for name in ("Spread", "Flags", "Repairs"))


def test_ground_with_no_sea_has_no_coast():
    assert find_coast({"HGT": lambda: np.random.default_rng(0).uniform(200, 900, (20, 20))}) is None


def test_an_emulators_regions_are_mapped_where_they_are():
    correlation = [[0.1, 0.2, 0.3], [0.4, 0.5, None]]
    verdict = {"fit": True, "reason": "", "differences": {"correlation": correlation, "growth": correlation}}
    tensors = {
        "grid/columns": np.stack(np.meshgrid(LAT, LON, indexing="ij"), -1),
        "drivers/fixed": 3.0 * LAND[None] - 1,
    }
    network = pcanen.Network({}, {"shape": [2, 8, 10]}, {"verdict": verdict, "drivers": {"fixed": ["land"]}}, tensors)
    axes = networks.show_differences(network).figure.axes[0]
    cells = axes.collections[0].get_array()
    assert [cells[3, 2], cells[3, 3], cells[0, 6], cells[4, 0], cells[7, 5]] == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert cells[7, 9] < 0 and drawn_coast(axes) == COAST
