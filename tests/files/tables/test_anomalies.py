"""Sea-level anomalies, and the mean that they are from."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pcanen
from pcanen import PcanenError

from ..observing import HERE, field, forecast, library, plane, points, read

HEIGHT = "sea_surface_height_above_geoid"
MODEL = forecast(zos=field(0, "m", HEIGHT))
ANOMALY = [1.0, 2, 3], {"units": "cm", "standard_name": "sea_surface_height_above_sea_level"}
TOPOGRAPHY = [0.5, 0.6, np.nan], {"units": "m", "standard_name": HEIGHT, "long_name": "Mean dynamic topography"}


@pytest.mark.parametrize("name", ["mdt", "reference"])
def test_a_mean_topography_is_added_and_never_assimilated(name):
    found = read(MODEL, points(sla_filtered=ANOMALY, sla_unfiltered=ANOMALY, **{name: TOPOGRAPHY}), error_sd=0.02)
    assert found.values[:2] == pytest.approx([0.51, 0.62])
    assert found.flags == ["used", "used", "missing"] and not found.types
    with pytest.raises(PcanenError, match="no column 'value' or 'zos'"):
        read(MODEL, points(**{name: TOPOGRAPHY}), error_sd=0.02)


def test_the_column_is_the_one_that_the_model_holds():
    both = points(sla_unfiltered=ANOMALY, adt_unfiltered=([0.7] * 3, {"standard_name": HEIGHT}))
    assert read(MODEL, both, error_sd=1).values.tolist() == [0.7] * 3
    found = read(forecast(sla=field(0, "m")), both, error_sd=1)
    assert found.values == pytest.approx([0.01, 0.02, 0.03]) and not found.types


@pytest.mark.filterwarnings("ignore::pcanen.support.errors.PcanenWarning")
def test_without_a_mean_an_anomaly_is_compared_with_the_model_less_the_librarys():
    result = pcanen.analyze(MODEL, points(sla=ANOMALY), library(MODEL), "enoi", error_sd=0.02, radius=300)
    assert result.observations["innovation"].tolist() == pytest.approx([-0.04, -0.03, -0.02], abs=1e-6)


def test_anomalies_among_other_rows_are_a_type_of_their_own():
    files = [points(sla=ANOMALY), points(sla=ANOMALY, mdt=TOPOGRAPHY)]
    found = read(MODEL, {"altimeter": {"files": files, "error_sd": 1, "radius": 100}})
    assert found.type.tolist() == ["altimeter_anomaly"] * 3 + ["altimeter"] * 3
    assert {name: (kind.anomaly_from, kind.radius) for name, kind in found.types.items()} == {
        "altimeter": (None, 100),
        "altimeter_anomaly": ("library", 100),
    }


def test_a_mean_from_a_file_may_have_a_grid_and_units_of_its_own(tmp_path):
    lat, lon = np.arange(20.0, 37, 2), np.arange(310.0, 340, 3)
    mean = ("latitude", "longitude"), 100 * plane(lat[:, None], lon - 360), {"units": "cm"}
    xr.Dataset({"mdt": mean, "u": mean}, {"latitude": lat, "longitude": lon}).to_netcdf(tmp_path / "mean.nc")
    keys = {"files": pd.DataFrame(HERE | {"h": 0.1}), "value": "h", "anomaly_from": str(tmp_path / "mean.nc")}
    found = read(MODEL, {"altimeter": keys}, error_sd=1)
    assert (found.values - found.background)[:2] == pytest.approx([0.1, 0.1])
    assert found.flags == ["used", "used", "outside"]


def test_an_anomaly_takes_no_offset_of_units():
    rows = pd.DataFrame(HERE | {"a (degC)": 0.5, "normal (degC)": 15.0})
    found = read(
        forecast(sst=field(288, "K")), {"a": {"files": rows, "value": "a", "anomaly_from": "normal"}}, error_sd=1
    )
    assert found.values == pytest.approx([288.65] * 3)
