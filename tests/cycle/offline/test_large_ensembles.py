"""An ensemble that waits on disk gives the analysis of one in memory, and is never held."""

import errno
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pcanen
from pcanen.cycle.offline.forecasts import open_forecasts
from pcanen.ensemble import disk
from pcanen.tiles import pieces
from tests.helpers import soundings
from tests.memory import on_linux, peak_growth, spill

pytestmark = pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")


def members_of(ocean, day, hours=(0,)):
    """Six sound members with a record at each of `hours`, of which three are dry in a cell, and one that blew up."""
    times = pd.Timestamp("2010-01-01") + pd.to_timedelta(24 * day + np.array(hours), "h")
    records = [slice(first, first + len(hours)) for first in range(day, day + 21, 3)]
    members = [ocean.isel(time=record).assign_coords(time=times).copy(deep=True) for record in records]
    for member in members[:3]:
        member.temp[:, 0, 2, 4] = np.nan
    members[4].temp[:] *= 1e4
    return members


@on_linux
@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("esrf", {"relaxation": 0.3}),
        ("esrf", {"transform": {"temp": "log"}, "wavelength": 9000, "large_radius": 8000}),
        ("esrf", {"update": "serial"}),
        ("hybrid", {"members": 10}),
    ],
)
def test_two_days_on_disk_are_those_in_memory(ocean, method, settings, monkeypatch):
    table = soundings(ocean.isel(time=-1))
    common = {"library": ocean if method == "hybrid" else None, "method": method, "radius": 3000, "update": "local"}

    def two_days():
        first = pcanen.analyze(members_of(ocean, 0), table, **common | settings)
        rows = table.assign(time=np.resize(pd.to_datetime(["2010-01-02T00", "2010-01-02T12"]), len(table)))
        return first, pcanen.analyze(members_of(ocean, 1, (0, 6, 12)), rows, previous=first, **common | settings)

    expected = two_days()
    spill(monkeypatch, 2000)
    assert disk.holds(open_forecasts(members_of(ocean, 0), None).states.array)
    for streamed, held in zip(two_days(), expected, strict=True):
        assert streamed.summary["forecasts"] == held.summary["forecasts"]
        assert list(held.summary["forecasts"]["left_out"]) == ["4.nc"]
        for name in ("analysis", "increment", "spread"):
            xr.testing.assert_allclose(getattr(streamed, name), getattr(held, name), atol=1e-4)
        for name, member in held.members.items():
            xr.testing.assert_allclose(streamed.members[name], member, atol=1e-4)


@on_linux
def test_one_forecast_on_disk_gives_the_days_of_one_in_memory(ocean, monkeypatch):
    def days():
        previous = None
        for day in range(6):
            forecast = members_of(ocean, day)[-1]
            table = soundings(forecast.isel(time=0) + 1)
            previous = pcanen.analyze(forecast, table, ocean, previous=previous, radius=3000, update="local")
        return previous

    held = days()
    spill(monkeypatch, 200)
    assert disk.holds(open_forecasts(members_of(ocean, 0)[-1], None).states.array)
    streamed = days()
    assert streamed.summary["analysis"]["model_error_share"] > 0
    for name in ("analysis", "increment", "spread"):
        xr.testing.assert_allclose(getattr(streamed, name), getattr(held, name), atol=1e-4)


def write_ensemble(folder, count, shape):
    """A file for each member, a short library, and observations. Returns the members' bytes.

    The members are classic NetCDF, since each open HDF5 file takes over half a megabyte, however small it is.
    """
    rng = np.random.default_rng(0)
    states = xr.Dataset({"t": (("time", "depth", "y", "x"), rng.standard_normal((count, *shape), np.float32))})
    states = states.assign_coords({name: np.arange(size) for name, size in states.sizes.items()})
    states.depth.attrs["units"] = "m"
    states.isel(time=slice(10)).to_netcdf(folder / "library.nc")
    for number in range(count):
        states.isel(time=number, drop=True).to_netcdf(folder / f"member{number:02}.nc", format="NETCDF3_64BIT")
    table = pd.DataFrame({name: rng.uniform(0, 3, 30) for name in ("depth", "y", "x")}).assign(value=0.0, error_sd=1)
    table.to_csv(folder / "rows.csv", index=False)
    return states.t.nbytes


COMMAND = "analyze", "forecast='member*.nc'", "observations=rows.csv", "figures=false", "method.radius=12"


@on_linux
@pytest.mark.parametrize("method", [["method=esrf"], ["method=hybrid", "library=library.nc", "method.members=8"]])
def test_the_command_never_holds_the_ensemble(method, command, tmp_path, monkeypatch):
    write_ensemble(tmp_path, 64, (12, 16, 16))
    spill(monkeypatch, 2**20)
    monkeypatch.setattr(pieces, "WEIGHT_BYTES", 2**20)
    arguments = *COMMAND, *method, "method.vertical_radius=null", "method.scheme=denkf", "method.update=local"
    command(*arguments, "out=compiled")
    size = write_ensemble(tmp_path, 64, (12, 160, 160))
    assert peak_growth(lambda: command(*arguments, "out=measured")) < 0.75 * size


@pytest.mark.parametrize(
    "failure", [OSError(errno.ENOSPC, "No space left on device"), RuntimeError("NetCDF: HDF error")]
)
def test_a_full_disk_is_a_clear_error_and_leaves_yesterday_whole(failure, command, tmp_path, monkeypatch):
    write_ensemble(tmp_path, 5, (4, 6, 6))
    command(*COMMAND, "method=esrf", "out=yesterday")
    yesterday = {path: path.read_bytes() for path in (tmp_path / "yesterday").rglob("*") if path.is_file()}
    today, copy_file = (*COMMAND, "method=esrf", "previous=yesterday", "out=today"), shutil.copyfile

    def fill_up(source, target):
        copy_file(source, target)
        if "member03" in str(source):
            raise failure

    with monkeypatch.context() as full:
        full.setattr(shutil, "copyfile", fill_up)
        command(*today, refused="cannot write today/members/member03.nc")
    assert all(path.read_bytes() == content for path, content in yesterday.items())
    assert not list((tmp_path / "today").rglob("*.nc"))
    assert not (tmp_path / "today/summary.json").exists()
    command(*today)
    assert (tmp_path / "today/summary.json").exists()
