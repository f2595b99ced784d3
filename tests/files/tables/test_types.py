"""Observation types, from a mapping or YAML."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml

import pcanen
from pcanen import PcanenError, PcanenWarning

from ..observing import HERE, field, forecast, library, plane, points, read, suggested_type

pytestmark = pytest.mark.filterwarnings("error::pcanen.support.errors.PcanenWarning")

SST = forecast(sst=field(288, "K"))
OCEAN = forecast(thetao=field(15, "degC", layered=True), so=field(35, "1e-3", layered=True), zos=field(0, "m"))
FOREIGN = "Messung\nBreite;Länge;Wert;Fehler;Güte;Zeit\n33;-37;15,5;0,2;A;30\n35;-33;-77;0,2;A;60\n38;-30;16;0,3;C;90\n"
KEYS = {"lat": "Breite", "lon": "Länge", "value": "Wert", "error": "Fehler", "qc": "Güte", "good": ["A", "B"]}
KEYS |= {"time": "Zeit", "units": {"Wert": "degC", "Zeit": "minutes since 2020-02-10"}, "missing": -77}


@pytest.mark.parametrize("form", ["mapping", "yaml"])
def test_a_type_names_a_files_own_columns(tmp_path, form):
    (tmp_path / "o.txt").write_text(FOREIGN, "utf-8")
    (tmp_path / "types.yaml").write_text(yaml.safe_dump({"buoy": KEYS | {"files": "o.*"}}), "utf-8")
    found = read(SST, tmp_path / "types.yaml" if form == "yaml" else {"buoy": KEYS | {"files": tmp_path / "o.txt"}})
    assert found.flags == ["used", "missing", "bad_qc"]
    assert (found.values[0], found.errors[0]) == pytest.approx((288.65, 0.2))
    assert found.times[0] == np.datetime64("2020-02-10T00:30")
    assert found.table["type"].tolist() == found.type.tolist() == ["buoy"] * 3


def test_the_analysis_gets_each_types_settings_and_errors():
    rows = pd.DataFrame(HERE | {"h": 0.2, "top": 15.0})
    settings = {"radius": 150, "error_factor": 2, "changes": ["zos"], "bias": "auto", "monitor": True}
    types = {
        "altimeter": {"files": rows, "value": "h", "observes": "zos", "error_sd": 0.05} | settings,
        "buoy": {"files": rows, "value": "top", "observes": "thetao", "depth": "surface"},
    }
    found = read(OCEAN, types, error_sd=0.4)
    assert found.variable.tolist() == ["zos"] * 3 + ["thetao"] * 3
    assert found.errors == pytest.approx([0.05] * 3 + [0.4] * 3)
    assert found.background[3:] == pytest.approx(15 + plane(**HERE) - 0.005)
    altimeter = found.types["altimeter"]
    assert (altimeter.radius, altimeter.error_factor, altimeter.changes) == (150, 2, ("zos",))
    assert altimeter.monitor and altimeter.bias == "auto"


def test_plain_files_are_typed_by_variable_or_by_their_own_column():
    rows = pd.DataFrame(HERE | {"depth": 50, "variable": ["thetao", "so", "so"], "value": 15.0, "error_sd": 1})
    assert read(OCEAN, rows).type.tolist() == ["thetao", "so", "so"]
    assert read(OCEAN, rows.assign(type=["xbt", "", "ctd"])).type.tolist() == ["xbt", "so", "ctd"]


def test_observes_maps_columns_or_labels_and_confines_a_type():
    wide = pd.DataFrame(HERE | {"depth": 50, "a": 15.0, "b": 35.0})
    mapped = {"observes": {"a": "thetao", "b": "so"}, "error_sd": 1}
    assert read(OCEAN, {"ctd": {"files": wide} | mapped}).variable.tolist() == ["thetao", "so"] * 3
    long = pd.DataFrame(HERE | {"depth": 50, "code": ["a", "b", "c"], "x": 15.0})
    found = read(OCEAN, {"ctd": {"files": long, "value": "x", "variable": "code"} | mapped})
    assert (found.variable[:2].tolist(), found.flags[2]) == (["thetao", "so"], "unknown_variable")
    labelled = {"files": long.assign(variable=["so", "thetao", "so"]), "value": "x", "error_sd": 1}
    assert read(OCEAN, {"ctd": labelled}).variable.tolist() == ["so", "thetao", "so"]
    named = wide.rename(columns={"a": "thetao", "b": "so"})
    assert read(OCEAN, {"ctd": {"files": named, "observes": "so", "error_sd": 1}}).values.tolist() == [35] * 3


def test_a_stated_column_that_is_named_for_the_surface_observes_the_top_level():
    keys = {"files": points(SSS_corr=[35.0] * 3, t=[0.5] * 3), "value": "SSS_corr", "observes": "so", "units": 1e-3}
    with pytest.warns(PcanenWarning, match=r"times are not used.*add \{units: \{t: seconds since"):
        found = read(OCEAN, {"smos": keys | {"time": "t"}}, error_sd=1)
    assert found.background == pytest.approx(35 + plane(**HERE) - 0.005)


def test_variables_in_groups_are_found_by_name_or_path(tmp_path):
    points().to_netcdf(tmp_path / "o.nc", group="navigation")
    for group, value in (("ku", 0.3), ("c", 0.4)):
        points(range=[value] * 3).drop_vars(["lat", "lon"]).to_netcdf(tmp_path / "o.nc", "a", group=f"data/{group}")
    keys = {"files": tmp_path / "o.nc", "value": "data/c/range", "lat": "navigation/lat", "observes": "zos"}
    found = read(OCEAN, {"altimeter": keys}, error_sd=1)
    assert found.values.tolist() == [0.4] * 3 and found.background == pytest.approx(plane(**HERE))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"eror_sd": 1}, "no key 'eror_sd'; did you mean error_sd"),
        ({"error_sd": -1}, "error_sd must be a positive number"),
        ({"radius": "far"}, "radius must be"),
        ({"monitor": "yes"}, "monitor must be true or false"),
        ({"bias": 3}, "bias must be"),
        ({"good": {"above": 1}}, "good must be"),
        ({"files": None}, "has no files"),
        ({"files": "absent*.csv"}, "no file matches absent"),
        ({"product": "argos"}, "no product 'argos'; choose from argo"),
        ({"reader": "odb"}, "no reader 'odb'"),
        ({"anomaly_from": "absent.nc"}, "anomaly_from, absent.nc, matches 0 files"),
    ],
)
def test_a_wrong_type_is_refused_before_the_forecast_is_opened(keys, words):
    with pytest.raises(PcanenError, match=f"type buoy.*{words}") as refusal:
        pcanen.analyze("no forecast.nc", {"buoy": {"files": points(sst=[1.0] * 3)} | keys}, "no library.nc", "enoi")
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"observes": "chl"}, "observes 'chl', which is not analysed; choose from sst"),
        ({"changes": ["chl"]}, "changes of type buoy names 'chl'"),
        ({"value": "skin"}, "no column 'skin', which type buoy gives as value; choose from lat, lon, sst"),
        ({"qc": "grade"}, "no column 'grade'"),
        ({"time": "when"}, "no column 'when'"),
        ({"units": "m/s"}, "measure different things"),
    ],
)
def test_a_type_that_fits_neither_the_forecast_nor_the_file_is_refused(keys, words):
    with pytest.raises(PcanenError, match=words):
        read(SST, {"buoy": {"files": points(sst=[1.0] * 3), "error_sd": 1} | keys})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: {files: x\n", "types.yaml, line 2"),
        ("a: {files: o.csv}\na: {files: o.csv}\n", "duplicate key"),
        ("files: o.csv\n", "without a type's name"),
        ("- o.csv\n", "holds no observation types"),
        ("a: o.csv\n", "type a is not a mapping"),
    ],
)
def test_yaml_that_holds_no_types_is_refused(tmp_path, text, words):
    (tmp_path / "types.yaml").write_text(text)
    with pytest.raises(PcanenError, match=words):
        read(SST, tmp_path / "types.yaml")


def test_an_optional_type_may_have_no_files():
    late = {"late": {"files": "absent*.nc", "optional": True, "bias": "auto"}}
    with pytest.warns(PcanenWarning, match="type late has no files"):
        assert read(SST, late).flags == []
        assert read(SST, [late, points(sst=[288.0] * 3)], error_sd=1).flags == ["used"] * 3


def test_a_refusal_of_unknown_names_prints_a_type_that_works(tmp_path):
    points(reading=[288.0] * 3).to_netcdf(tmp_path / "o.nc")
    with pytest.raises(PcanenError, match="no column 'value' or 'sst'") as refusal:
        read(SST, tmp_path / "o.nc", error_sd=1)
    assert "rename" not in str(refusal.value)
    assert read(SST, suggested_type(refusal.value, value="reading"), error_sd=1).flags == ["used"] * 3


@pytest.mark.filterwarnings("ignore::pcanen.support.errors.PcanenWarning")
def test_a_folder_records_and_protects_the_files_that_types_name(command, tmp_path):
    SST.to_netcdf("f.nc")
    library(SST).to_netcdf("l.nc")
    (tmp_path / "types.yaml").write_text("buoy:\n  files: o.csv\n  value: reading\n  error_sd: 1e-1\n")
    arguments = ("analyze", "forecast=f.nc", "library=l.nc", "method=enoi", "method.radius=300", "overwrite=true")
    fingerprints = []
    for shift, given in (
        (0, "types.yaml"),
        (0.1, "types.yaml"),
        (0.1, "{buoy:{files:o.csv,value:reading,error_sd:0.1}}"),
    ):
        pd.DataFrame(HERE | {"reading": 288 + plane(**HERE) + shift}).to_csv("o.csv", index=False)
        command(*arguments, f"observations={given}", "out=a")
        fingerprints.append(json.loads((tmp_path / "a/job.json").read_text())["inputs"])
        table = pd.read_csv("a/observations.csv")
        assert set(table["type"]) == {"buoy"} and table["innovation"].tolist() == pytest.approx([shift] * 3, abs=1e-4)
    assert fingerprints[0] != fingerprints[1]
    (tmp_path / "again.yaml").write_text("buoy: {files: a/observations.csv}")
    command(*arguments, "observations=again.yaml", "out=a", refused="is an input")
    with pytest.raises(PcanenError, match="is an input"):
        pcanen.analyze("f.nc", {"buoy": {"files": "a/observations.csv"}}, "l.nc", "enoi", out="a", overwrite=True)
