"""Rows that name their cell and also give a position."""

import numpy as np
import pandas as pd
import xarray as xr

from ..observing import read


def test_a_gauge_is_on_the_reach_that_it_names():
    lat, lon = np.repeat([40.0, 40.01], 5), np.tile(-100 + 0.013 * np.arange(5), 2)
    places = {"feature_id": 100 + 2 * np.arange(10), "lat": ("feature_id", lat), "lon": ("feature_id", lon)}
    rivers = xr.Dataset({"flow": ("feature_id", np.repeat([200.0, 1], 5))}, places)
    gauges = pd.DataFrame({"feature_id": [104, np.nan, 105], "lat": 40.01, "lon": lon[2], "value": 1.0, "error_sd": 1})
    found = read(rivers, gauges)
    np.testing.assert_allclose(found.background[:2], [200, 1], atol=1e-3)
    assert found.flags == ["used", "used", "outside"]


def test_on_rows_and_columns_a_cell_counts_only_near_its_position():
    j, i = np.mgrid[:10, :10].astype(float)
    places = {"lat": (("y", "x"), 30 + 0.1 * j + 0.01 * i), "lon": (("y", "x"), 0.1 * i)}
    model = xr.Dataset({"h": (("y", "x"), 10 * j + i)}, places)
    rows = pd.DataFrame({"y": [3, 9], "x": [4, 9], "lat": 30.33, "lon": 0.3, "value": 1.0, "error_sd": 1})
    np.testing.assert_allclose(read(model, rows).background, [34, 33], atol=1e-2)
