"""IODA, CODAR, Argo's B-files and SMAP, made up after their specifications."""

import numpy as np
import pytest
import xarray as xr

import pcanen
from pcanen import PcanenError, PcanenWarning

from ..observing import HERE, field, forecast, plane, points, read

pytestmark = pytest.mark.filterwarnings("error::pcanen.support.errors.PcanenWarning")

OCEAN = forecast(temp=field(15, "degC", "sea_water_temperature", layered=True), sst=field(15, "degC"))
CURRENTS = forecast(u=field(0.2, "m/s"), v=field(-0.4, "m/s"))


def write_ioda(path, version, name, metadata=None, **groups):
    dim = "Location" if version == 3 else "nlocs"
    time = {"dateTime": ([0, 60, 120], {"units": "seconds since 2020-02-10T00:00:00Z"})}
    if version < 3:
        time = {"datetime": [f"2020-02-10T00:0{minute}:00Z" for minute in range(3)]}
    contents = {"MetaData": {"latitude": HERE["lat"], "longitude": HERE["lon"]} | time | (metadata or {})}
    contents |= {group: {name: values} for group, values in groups.items()}
    xr.Dataset(coords={dim: np.zeros(3, int)}).to_netcdf(path)
    for group, columns in contents.items():
        suffix = f"@{group}" if version == 1 else ""
        variables = {
            key + suffix: (dim, *(cells if isinstance(cells, tuple) else [cells])) for key, cells in columns.items()
        }
        xr.Dataset(variables).to_netcdf(path, "a", group=None if version == 1 else group)
    return path


@pytest.mark.parametrize(
    ("version", "name"), [(3, "waterTemperature"), (2, "sea_water_temperature"), (1, "sea_water_temperature")]
)
def test_ioda(tmp_path, version, name):
    metadata = {"depth": [50.0] * 3, "seaSurfaceTemperature": [9.0] * 3}
    groups = {"ObsValue": [15.0, 16, 9.96921e36], "ObsError": [0.1, 0.2, 0.3], "PreQC": [0, 1, 0]}
    members = {"hofx0_2": [2.0] * 3, "hofx0_1": [1.0] * 3, "hofx1_1": [7.0] * 3}
    path = write_ioda(tmp_path / "o.nc", version, name, metadata, **groups, **members)
    found = read(OCEAN, path)
    assert found.flags == ["used", "bad_qc", "missing"] and set(found.type) == {"ioda_temp"}
    assert (found.values[0], found.errors[1], found.background[0]) == pytest.approx((15, 0.2, 14.95 + 0.09))
    assert found.times[1] == np.datetime64("2020-02-10T00:01")
    assert found.equivalents[:, 0].tolist() == [1, 2]
    stated = {"files": path, "value": f"ObsValue/{name}", "good": [0, 1], "equivalents": False}
    found = read(OCEAN, {"profiles": stated})
    assert found.flags == ["used", "used", "missing"] and found.equivalents is None


def test_iodas_only_quantity_needs_no_known_name(tmp_path):
    path = write_ioda(tmp_path / "o.nc", 3, "chlorophyllMassConcentration", ObsValue=[0.1] * 3, ObsError=[1.0] * 3)
    model = forecast(chl=field(), sst=field())
    with pytest.raises(PcanenError, match="value: chlorophyllMassConcentration, observes: VARIABLE"):
        read(model, path)
    assert read(model, {"colour": {"files": path, "observes": "chl"}}).variable.tolist() == ["chl"] * 3


def test_ioda_of_the_air_has_nceps_quality_marks(tmp_path):
    groups = {"ObsValue": [288.0] * 3, "ObsError": [1.0] * 3, "PreQC": [2, 3, 9]}
    path = write_ioda(tmp_path / "o.nc", 3, "airTemperature", **groups)
    assert read(forecast(t2m=field(288, "K")), path).flags == ["used", "used", "bad_qc"]


def test_ioda_marks_that_are_no_codes_are_named(tmp_path):
    groups = {"ObsValue": [15.0] * 3, "ObsError": [1.0] * 3, "PreQc": [0.1, 0.4, 0.7]}
    with pytest.warns(PcanenWarning, match="PreQc/seaSurfaceTemperature was not applied"):
        assert read(OCEAN, write_ioda(tmp_path / "o.nc", 3, "seaSurfaceTemperature", **groups)).flags == ["used"] * 3


@pytest.mark.filterwarnings("ignore::pcanen.support.errors.PcanenWarning")
def test_iodas_equivalents_serve_a_quantity_that_the_state_lacks(tmp_path):
    shifts = np.array([-1.0, 0, 1])
    members = [forecast(sst=field(15 + shift, "degC")) for shift in shifts]
    groups = {f"hofx0_{number}": [250 + 2 * shift] * 3 for number, shift in enumerate(shifts, 1)}
    groups |= {"ObsValue": [251.0, np.nan, np.nan], "ObsError": [2.0] * 3}
    path = write_ioda(tmp_path / "o.nc", 3, "brightnessTemperature", **groups)
    result = pcanen.analyze(members, path, method="esrf", radius=np.inf, inflation=1)
    assert result.increment.sst.values == pytest.approx(2 / (4 + 4), abs=1e-5)  # cov(x, Hx) d / (var(Hx) + R)


def codar(columns, rows, kind="rdls", zone='"UTC" +0.000 0'):
    header = f'%CTF: 1.00\n%FileType: LLUV {kind} "Map"\n%Site: CAPE ""\n'
    header += f"%TimeStamp: 2020 02 10  03 00 00\n%TimeZone: {zone}\n"
    table = "".join("  " + "  ".join(f"{cell:.6f}" for cell in row) + "\n" for row in zip(*rows, strict=True))
    diagnostics = "%TableType: rads rad1\n%TableColumnTypes: TIME\n%TableStart: 2\n%  -1800\n%TableEnd: 2\n%End:\n"
    start = f"%TableType: LLUV RDL9\n%TableColumnTypes: {columns}\n%TableStart:\n%% Longitude Latitude\n"
    return f"{header}{start}{table}%TableEnd:\n{diagnostics}"


@pytest.mark.parametrize("direction", ["HEAD", "BEAR"])
def test_codar_radials_are_positive_toward_the_radar(tmp_path, direction):
    headings = np.array([181.0, 270, 45])
    toward = (0.2 + plane(**HERE)) * np.sin(np.radians(headings)) + (-0.4 + plane(**HERE)) * np.cos(
        np.radians(headings)
    )
    angles = headings if direction == "HEAD" else (headings + 180) % 360
    rows = [HERE["lon"], HERE["lat"], [9] * 3, [9] * 3, [0, 2, 128], [4, 999, 4], 100 * toward, angles]
    (tmp_path / "o.ruv").write_text(
        codar(f"LOND LATD VELU VELV VFLG ETMP VELO {direction}", rows, zone='"CET" +1.000 0')
    )
    found = read(CURRENTS, tmp_path / "o.ruv", error_sd=0.02)
    assert found.flags == ["used", "used", "bad_qc"]
    assert found.values[:2] == pytest.approx(found.background[:2], abs=1e-6)
    assert found.errors[:2] == pytest.approx([0.04, 0.02])
    assert (found.times[0], found.platform[0]) == (np.datetime64("2020-02-10T02:00"), "CAPE")


def test_codar_totals_are_whole_currents(tmp_path):
    rows = [HERE["lon"], HERE["lat"], [20] * 3, [-40] * 3, [3] * 3, [5] * 3, [44.7] * 3, [153] * 3]
    (tmp_path / "o.tuv").write_text(codar("LOND LATD VELU VELV UQAL VQAL VELO HEAD", rows, "tots"))
    found = read(CURRENTS, tmp_path / "o.tuv")
    assert (*found.values[:2], *found.errors[:2]) == pytest.approx((0.2, -0.4, 0.03, 0.05)) and found.bearing is None


def test_a_codar_file_that_is_cut_short_is_refused(tmp_path):
    text = codar("LOND LATD VELO HEAD", [HERE["lon"], HERE["lat"], [1] * 3, [0] * 3])
    (tmp_path / "o.ruv").write_text(text[: text.index("%TableEnd") - 9])
    with pytest.raises(PcanenError, match="cut short"):
        read(CURRENTS, tmp_path / "o.ruv", error_sd=1)


@pytest.mark.parametrize("form", ["file", "dataset"])
def test_an_argo_b_file_has_a_mode_for_each_parameter(tmp_path, form):
    both, listing = ("N_PROF", "N_LEVELS"), ("N_PROF", "N_PARAM")
    parameters = np.array([["PRES", "DOXY", "CHLA"], ["PRES", "CHLA", "DOXY"], ["PRES", "DOXY", ""]], "S64")
    floats = xr.Dataset(
        {
            "LATITUDE": ("N_PROF", HERE["lat"]),
            "LONGITUDE": ("N_PROF", HERE["lon"]),
            "CYCLE_NUMBER": ("N_PROF", [1, 2, 3]),
            "DATA_MODE": ("N_PROF", np.array(list("ADA"), "S1")),
            "STATION_PARAMETERS": (listing, parameters),
            "PARAMETER_DATA_MODE": (listing, np.array([list("RRA"), list("RRD"), list("RA ")], "S1")),
            "PRES": (both, np.full((3, 1), 50.0)),
            "DOXY": (both, np.full((3, 1), 200.0)),
            "DOXY_QC": (both, np.array([["1"], ["3"], ["1"]], "S1")),
            "DOXY_ADJUSTED": (both, [[np.nan], [215], [np.nan]]),
            "DOXY_ADJUSTED_QC": (both, np.array([[" "], ["1"], ["4"]], "S1")),
        }
    )
    floats.to_netcdf(tmp_path / "o.nc")
    found = read(forecast(doxy=field(200, layered=True)), tmp_path / "o.nc" if form == "file" else floats, error_sd=1)
    assert (found.values[:2].tolist(), found.flags) == ([200, 215], ["used", "used", "bad_qc"])


def test_smap_has_its_day_in_attributes_and_its_verdict_in_the_first_bit():
    swath = points(smap_sss=([35.0] * 3, {"units": "PSU"}), smap_sss_uncertainty=[0.8] * 3, quality_flag=[0, 66, 3])
    swath = swath.assign(row_time=("obs", [3600.0] * 3, {"units": "UTC seconds of day"}))
    swath.attrs = {"REV_START_YEAR": 2020, "REV_START_DAY_OF_YEAR": 41}
    found = read(forecast(so=field(35, "1e-3", layered=True)), swath)
    assert (found.flags, found.times[0]) == (["used", "used", "bad_qc"], np.datetime64("2020-02-10T01:00"))
    assert found.background[0] == pytest.approx(35 + 0.09 - 0.005)
    named = {"smap": {"files": swath, "value": "smap_sss", "qc": "quality_flag"}}
    assert read(forecast(sos=field(35, "psu")), named).flags == found.flags
