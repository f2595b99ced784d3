"""Formats other than NetCDF."""

import json

import numpy as np
import pytest
import xarray as xr

from pcanen import PcanenError
from pcanen.files.inputs import open_inputs

from .restarts import analyse, change, plain_sea

NUMBERS = np.arange(60, dtype=">f4").tobytes()
LENGTH = len(NUMBERS).to_bytes(4, "big")


@pytest.mark.parametrize(
    ("files", "given", "words"),
    [
        ({"pickup.01.data": NUMBERS, "pickup.01.meta": b"nDims = [ 2 ];"}, "pickup.01.data", "MITgcm's binary"),
        ({"pickup.01.data": NUMBERS, "pickup.01.meta": b"nDims = [ 2 ];"}, "pickup.01", "MITgcm's binary"),
        ({"restart.a": NUMBERS, "restart.b": b"RESTART2"}, "restart.a", "HYCOM's binary"),
        ({"gfs.f006": b"GRIB" + NUMBERS}, "gfs.f006", "GRIB"),
        ({"iced": LENGTH + NUMBERS + LENGTH}, "iced", "Fortran's unformatted binary"),
        ({"f.nc.gz": b"\x1f\x8b" + NUMBERS}, "f.nc.gz", "compressed with gzip"),
    ],
)
def test_a_format_that_is_not_read_is_refused_as_what_it_is(tmp_path, files, given, words):
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    with pytest.raises(PcanenError, match=f"{given} is {words}.*, which pcanen does not read; "):
        open_inputs(tmp_path / given)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_json_attributes_of_a_zarr_store_become_text(tmp_path):
    forecast, library, increment = plain_sea()
    attributes = {"spun_up": True, "parent": None, "run": {"id": 7}, "mixed": [1, "a"], "nested": [[1], [2, 3]]}
    forecast.temp.attrs["checked"] = False
    forecast.assign_attrs(attributes, levels=[1, 2]).to_zarr(tmp_path / "f.zarr")
    result = analyse(tmp_path / "f.zarr", library, out=tmp_path / "a", increment=True, figures=False)
    result.analysis.to_netcdf(tmp_path / "saved.nc")
    analysis = xr.load_dataset(tmp_path / "a/analysis.nc")
    np.testing.assert_allclose(change(forecast, analysis, "temp")[0], increment, atol=1e-6)
    assert {key: json.loads(analysis.attrs[key]) for key in attributes} == attributes
    assert analysis.attrs["levels"].tolist() == [1, 2]
