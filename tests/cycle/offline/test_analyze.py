"""One analysis of users' files, in all the forms that they come in."""

import json
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pcanen
from pcanen import PcanenError, PcanenWarning
from pcanen.files.archive import Archive
from tests.helpers import soundings

FILES = (
    "forecast=f.nc",
    "observations=o.csv",
    "library=l.nc",
    "method=enoi",
    "method.members=40",
    "method.radius=3000",
)
ENOI = {"method": "enoi", "members": 40, "radius": 3000}


@pytest.fixture(scope="module")
def case(ocean):
    """The forecast is the same month a year before the truth."""
    return ocean.isel(time=[-13]), soundings(ocean.isel(time=-1)), ocean.isel(time=slice(0, -1))


@pytest.fixture(scope="module")
def expected(case):
    return pcanen.analyze(*case, **ENOI)


def write(forecast, table, library, **options):
    forecast.to_netcdf("f.nc", **options)
    library.to_netcdf("l.nc", **options)
    table.to_csv("o.csv", index=False)


def error(dataset, ocean, name):
    return float(np.sqrt(((dataset[name].squeeze(drop=True) - ocean[name].isel(time=-1, drop=True)) ** 2).mean()))


@pytest.mark.parametrize("method", ["enoi", "anenoi"])
def test_observed_and_unobserved_variables_improve(case, ocean, method):
    result = pcanen.analyze(*case, **ENOI | {"method": method, "seasonal": True})
    for name in ("temp", "ssh"):
        assert error(result.analysis, ocean, name) < 0.5 * error(case[0], ocean, name)
        np.testing.assert_array_equal(result.analysis[name].isnull(), case[0][name].isnull())
        np.testing.assert_allclose(result.increment[name], result.analysis[name] - case[0][name], atol=1e-12)
    first = result.observations.iloc[0]
    at = {"lat": first.lat, "lon": first.lon, "depth": 0}
    assert first.innovation == pytest.approx(first.value - case[0].temp.sel(at).item())
    assert first.residual == pytest.approx(first.value - result.analysis.temp.sel(at).item())


def test_a_network_trained_on_the_masked_library_improves_the_forecast(case, ocean, ocean_network):
    result = pcanen.analyze(*case[:2], network=ocean_network, members=30, patches=2, overlap=2)
    for name in ("temp", "ssh"):
        assert error(result.analysis, ocean, name) < 0.8 * error(case[0], ocean, name)
    with pytest.raises(PcanenError, match="needs a date"):
        pcanen.analyze(case[0].drop_vars("time"), case[1], network=ocean_network)
    kelvin = case[0].assign(temp=case[0].temp.assign_attrs(units="K"))
    for forecast, words in [
        (kelvin, "in degC where the forecast has temp at 0 in K"),
        (case[0].isel(lat=slice(8)), "is for"),
    ]:
        with pytest.raises(PcanenError, match=words):
            pcanen.analyze(forecast, case[1], network=ocean_network)
    with pytest.raises(PcanenError, match="different lat"):
        pcanen.analyze(case[0].assign_coords(lat=case[0].lat + 5), case[1], network=ocean_network)


def test_the_seasonal_cycle_is_found(ocean_network):
    north = [ocean_network.climate.mean(season)[1, -1].mean() for season in (0.25, 0.75)]
    assert north[0] - north[1] == pytest.approx(6, abs=1)


def encoded(**encoding):
    def change(dataset):
        dataset = dataset.copy()
        dataset.temp.encoding = encoding
        return dataset

    return change


def calendar(dataset):
    return dataset.assign_coords(
        time=("time", 30.0 * np.arange(dataset.time.size), {"units": "days since 2000-01-01", "calendar": "360_day"})
    )


FORMS = {
    "transposed": (lambda own: own.transpose("lon", "time", "lat", "depth"), {}),
    "descending": (lambda own: own.isel(lat=slice(None, None, -1), depth=slice(None, None, -1)), {}),
    "greenwich in the middle": (lambda own: own.assign_coords(lon=(own.lon + 180) % 360 - 180).sortby("lon"), {}),
    "renamed": (lambda own: own.rename(time="Time", lat="latitude", lon="longitude"), {}),
    "t without dates": (lambda own: own.drop_vars("time").rename(time="t"), {}),
    "months since": (
        lambda own: own.assign_coords(time=("time", np.arange(own.time.size), {"units": "months since 2000-01-01"})),
        {},
    ),
    "length-1 level": (lambda own: own.assign(ssh=own.ssh.expand_dims(zlev=[0.0], axis=1)), {}),
    "unlimited latitude": (lambda own: own, {"unlimited_dims": ["lat"]}),
    "netcdf-3": (lambda own: own, {"format": "NETCDF3_CLASSIC"}),
    "360 days": (calendar, {}),
    "fill 1e20": (encoded(_FillValue=1e20, dtype="float32"), {}),
    "fill -9999": (encoded(_FillValue=-9999.0), {}),
    "missing_value": (encoded(_FillValue=None, missing_value=-1e10), {}),
    "packed": (encoded(dtype="int16", scale_factor=0.0005, add_offset=15.0, _FillValue=-32768), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_layout_gives_the_same_analysis_in_that_layout(command, case, expected, form):
    change, options = FORMS[form]
    write(change(case[0]), case[1], change(case[2]), **options)
    before = Path("f.nc").read_bytes()
    command("analyze", *FILES, "out=a")
    assert Path("f.nc").read_bytes() == before
    found = xr.load_dataset("a/analysis.nc", decode_times=False)
    for name in ("temp", "ssh", "basin"):
        np.testing.assert_allclose(found[name], change(expected.analysis)[name], atol=3e-3 if name == "temp" else 1e-4)
    with netCDF4.Dataset("f.nc") as original, netCDF4.Dataset("a/analysis.nc") as analysis:
        assert str(analysis) == str(original)
        assert str(analysis["temp"]) == str(original["temp"])


def test_a_big_endian_forecast_against_a_library_in_another_layout(command, case, expected):
    write(*case[:2], FORMS["greenwich in the middle"][0](case[2]).transpose().rename(lat="latitude"))
    case[0].drop_vars("temp").to_netcdf("f.nc")
    with netCDF4.Dataset("f.nc", "a") as file:
        file.createVariable("temp", ">f8", case[0].temp.dims, endian="big")[...] = case[0].temp.values
    command("analyze", *FILES, "out=a")
    xr.testing.assert_allclose(xr.load_dataset("a/analysis.nc"), expected.analysis, atol=1e-4)


def test_a_glob_is_read_in_order_of_time_and_netcdf_observations_work(command, case, expected):
    write(*case)
    for name, stretch in {"b": slice(0, 20), "c": 20, "a": slice(21, None)}.items():
        case[2].isel(time=stretch).to_netcdf(f"part-{name}.nc")
    rows = np.array([30, 2, 20])
    np.testing.assert_array_equal(Archive("part-*.nc")[rows], Archive("l.nc")[rows])
    case[1].to_xarray().to_netcdf("o.nc", format="NETCDF3_CLASSIC")
    command("analyze", *FILES, "library=part-*.nc", "observations=o.nc", "out=a")
    xr.testing.assert_allclose(xr.load_dataset("a/analysis.nc"), expected.analysis)


def test_bad_observations_are_counted_flagged_and_change_nothing(command, case, expected):
    bad = {"missing": {"value": np.nan}, "masked": {"lat": 0, "lon": 100}, "outside": {"lat": 70}}
    bad |= {"outlier": {"value": 90}, "unknown_variable": {"variable": "<b>salt"}}
    rows = [case[1].iloc[:1].assign(**change) for change in bad.values()]
    write(case[0], pd.concat([case[1], *rows]).assign(ship="=HYPERLINK()", flag="007"), case[2])
    command("analyze", *FILES, "out=a")
    xr.testing.assert_allclose(xr.load_dataset("a/analysis.nc"), expected.analysis)
    table = pd.read_csv("a/observations.csv", dtype=str)
    assert table.flag.tolist() == ["used"] * 40 + list(bad)
    assert (table.ship[0], table.input_flag[0]) == ("'=HYPERLINK()", "007")
    assert json.loads(Path("a/summary.json").read_text())["observations"] == {"total": 45, "used": 40} | dict.fromkeys(
        bad, 1
    )
    assert Path("a/increment.png").read_bytes().startswith(b"\x89PNG")
    command("analyze", *FILES, "out=a", refused="earlier result")
    command("analyze", *FILES, "forecast=a/analysis.nc", "out=a", "overwrite=true", refused="is an input")


@pytest.mark.parametrize("rows", [slice(0), slice(3)])
def test_no_usable_observation_gives_the_forecast(case, rows):
    with pytest.warns(PcanenWarning, match="no observation"):
        result = pcanen.analyze(case[0], case[1][rows].assign(value=np.nan), case[2], **ENOI)
    xr.testing.assert_identical(result.analysis, case[0])


def test_cells_with_gaps_in_the_library_keep_their_forecast(case):
    library = case[2].copy(deep=True)
    library.ssh[::3, 0, 0] = np.nan
    with pytest.warns(PcanenWarning, match="1 cells are missing"):
        result = pcanen.analyze(*case[:2], library, **ENOI)
    assert result.analysis.ssh[0, 0, 0] == case[0].ssh[0, 0, 0]


def test_names_from_a_file_stay_text_in_a_report(command, case):
    name = "a<img src=x>$^$"
    write(case[0].rename(temp=name), case[1].assign(variable=name), case[2].rename(temp=name))
    command("analyze", *FILES, "out=a")
    command("report", "a")
    page = Path("a/report/report.html").read_text("utf-8")
    assert "a&lt;img src=x&gt;" in page
    assert name not in page


def test_one_command_trains_and_analyses(command, case):
    write(*case)
    sizes = ("network.steps=5", "network.encoder_sizes=[1,1]", "network.decoder_sizes=[1,1]", "method.members=10")
    command("analyze", *FILES[:3], *sizes, "variables=[temp]", "out=a")
    scores = json.loads(Path("a/summary.json").read_text())["variables"]
    assert list(scores) == ["temp"]
    assert scores["temp"]["residual_rms"] < 0.8 * scores["temp"]["innovation_rms"]
    assert pcanen.Network.load("a/network.safetensors").architecture["channels"] == 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda own: own.isel(lon=slice(9)), "forecast f.nc and library l.nc are on different grids"),
        (lambda own: own.assign_coords(lat=own.lat + 3), "f.nc and library l.nc have different lat"),
        (lambda own: own.assign(ssh=own.ssh.assign_attrs(units="kg")), "ssh in m against ssh in kg"),
        (lambda own: own.rename(temp="t", ssh="h"), "must share a variable"),
        (lambda own: own.isel(time=slice(5)), "5 states, fewer than members=40"),
    ],
)
def test_a_library_that_disagrees_is_refused(command, case, change, words):
    write(*case[:2], change(case[2]))
    command("analyze", *FILES, "out=a", refused=words)
    assert not Path("a").exists()


def test_unreadable_input_is_refused(command, case):
    write(*case, format="NETCDF3_CLASSIC")
    command("analyze", *FILES, "forecast=l.nc", refused="holds 48 states")
    command("analyze", *FILES, "forecast=o.csv", refused="not a readable NetCDF")
    command("analyze", *FILES, "observations=none.csv", refused="none.csv")
    command("analyze", *FILES[1:], refused="forecast= is required")
    Path("l.nc").write_bytes(Path("l.nc").read_bytes()[:50_000])
    command("analyze", *FILES, refused="cut short")
