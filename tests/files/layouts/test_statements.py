"""A user's layout for a model that pcanen does not know, and the refusals that ask for one."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

from pcanen import PcanenError, PcanenWarning
from pcanen.files.inputs import open_inputs
from pcanen.files.layouts.catalogue import load_layout

from ..model_files import regular, roms, seen, slope
from ..restarts import analyse, change, hdf5_contents, plain_sea, veros


@pytest.fixture(scope="module")
def sea():
    return plain_sea()


def suggested_layout(call):
    """The YAML in the refusal of `call`."""
    with pytest.raises(PcanenError) as refusal:
        call()
    assert "\n" not in str(refusal.value)
    return yaml.safe_load(re.search(r"layout='(.*?)'", str(refusal.value))[1])


@pytest.mark.parametrize("dim", ["leap", "time_levels"])
def test_an_unknown_short_dimension_is_refused_with_the_layout_that_settles_it(sea, dim):
    forecast, library, increment = sea
    restart = forecast.assign(temp=xr.concat([forecast.temp - 0.1, forecast.temp], dim))
    layout = suggested_layout(lambda: analyse(restart, library))
    for level in change(restart, analyse(restart, library, layout=layout).analysis, "temp"):
        np.testing.assert_allclose(level[0], increment, atol=1e-6)


def test_ghost_cells_are_refused_with_the_layout_that_settles_them(sea):
    forecast, library, increment = sea
    restart = xr.Dataset({"temp": (("y", "x"), np.pad(forecast.temp.values[0], 1, "edge"))})
    library = library.swap_dims(lat="y", lon="x")
    layout = suggested_layout(lambda: analyse(restart, library))
    found = change(restart, analyse(restart, library, layout=layout).analysis, "temp")
    np.testing.assert_allclose(found, np.pad(increment, 1, "edge"), atol=1e-6)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("save", [xr.Dataset.to_netcdf, xr.Dataset.to_zarr])
def test_groups_are_refused_with_the_layout_that_settles_them(sea, tmp_path, save):
    forecast, library, increment = sea
    save(forecast.drop_vars("temp"), tmp_path / "f.nc")
    save(forecast.drop_vars(["time", "lat", "lon"]), tmp_path / "f.nc", mode="a", group="ocean/state")
    layout = suggested_layout(lambda: analyse(tmp_path / "f.nc", library))
    analyse(tmp_path / "f.nc", library, layout=layout, out=tmp_path / "a", figures=False)
    after = xr.load_dataset(tmp_path / "a/analysis.nc", group="ocean/state")
    np.testing.assert_allclose(change(forecast, after, "temp")[0], increment, atol=1e-6)


def test_other_names_in_the_library_are_refused_with_the_layout_that_settles_them(sea):
    forecast, library, increment = sea
    library = library.rename(temp="theta")
    layout = suggested_layout(lambda: analyse(forecast, library))
    np.testing.assert_allclose(analyse(forecast, library, layout=layout).increment.temp[0], increment)


def test_records_may_be_stated_to_be_time_levels(sea):
    forecast, library, increment = sea
    restart = xr.concat([forecast.assign_coords(time=forecast.time - np.timedelta64(1, "h")) + 0.1, forecast], "time")
    result = analyse(restart, library, layout={"dimensions": {"time": "time_level"}})
    np.testing.assert_allclose(change(restart, result.analysis, "temp"), [increment, increment], atol=1e-6)


def test_another_time_level_of_an_amount_does_not_go_negative(sea):
    forecast, library, _ = sea
    restart = forecast.assign(old=forecast.temp / 1000)
    layout = {"variables": {"temp": {"time_levels": ["old"]}}}
    colder = analyse(restart + 2, library, layout=layout).analysis
    assert change(restart + 2, colder, "old").min() < -0.9
    drier = analyse(restart.assign(temp=restart.temp + 2), library, layout=layout).analysis
    assert drier.old.min() > 0


def test_a_layout_chooses_the_fields_and_passes_its_constraints_on():
    data = regular().assign(rho=lambda data: data.temp, salt=lambda data: data.temp, kmt=lambda data: data.temp)
    layout = {"derived": ["rho"], "static": ["kmt"], "constraints": {"anything": [1, {"a": 2}]}}
    inputs = open_inputs(data, layout=layout)
    assert (inputs.file.variables, inputs.notes["stale"]) == (["salt", "temp"], ["rho"])
    assert inputs.constraints == layout["constraints"]
    assert open_inputs(data, layout={"analysed": ["salt"]}).file.variables == ["salt"]
    assert open_inputs(data).constraints == {}


def test_a_layout_states_the_formula_of_the_levels():
    data = regular(("k", [1, 2, 3], {"axis": "Z"})).assign_attrs(fractions=np.array([-0.1, -0.5, -0.9]))
    layout = {"levels": {"k": {"formula": "ocean_sigma_coordinate", "terms": {"sigma": "fractions", "depth": 200}}}}
    np.testing.assert_allclose(
        open_inputs(data, layout=layout).grid.verticals["temp"].known["depth"].T, [[20, 100, 180]]
    )


def test_cf_turns_the_shipped_layouts_off():
    assert open_inputs(roms()).notes["layout"] == "roms"
    assert open_inputs(roms(), layout="cf").notes["layout"] == "cf"
    with pytest.raises(PcanenError, match="signature of roms and of wrf; choose one, as in layout=roms"):
        seen(roms().assign(lid=("bottom_top", [1.0, 2.0])), variable="temp", lat=1, lon=10)


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        ("rooms", "not a file; check the path, or choose from .*roms"),
        (3, "must be a name, a YAML file or a mapping"),
        ({"dimension": {}}, "no key 'dimension'; did you mean dimensions"),
        ({"dimensions": {"lat": "north"}}, "dimensions.lat.role must be one of x, y"),
        ({"dimensions": {"lat": {"ghost": -1}}}, "ghost must be a whole number"),
        ({"dimensions": {"lat": {"ghost": 5}}}, "all ghosts"),
        ({"dimensions": {"time": {"role": "time_level", "current": "step"}}}, "no 'step' to tell its time level"),
        ({"dimensions": {"time": {"role": "time_level", "current": 1}}}, "no time level 1 of time"),
        ({"analysed": [False]}, "put a name such as NO in quotes"),
        ({"grid": "nowhere.nc"}, "grid file nowhere.nc is not a file"),
        ({"projection": {"crs": {"proj": "lcc"}}}, "projection needs x"),
    ],
)
def test_a_faulty_layout_is_refused(layout, words):
    with pytest.raises(PcanenError, match=words):
        open_inputs(regular(), layout=layout)


def test_faulty_files_of_layouts_are_refused(tmp_path):
    for text, words in [("group: [", "not readable YAML at line"), ("", "holds no keys"), ("base: m.yaml", "has base")]:
        (tmp_path / "m.yaml").write_text(text)
        with pytest.raises(PcanenError, match=words):
            open_inputs(regular(), layout=tmp_path / "m.yaml")


def test_a_grid_file_of_another_run_is_refused(tmp_path):
    roms()[["h"]].isel(xi_rho=slice(5)).to_netcdf(tmp_path / "grid.nc")
    with pytest.raises(PcanenError, match="give the grid of this run"):
        open_inputs(roms()[["zeta"]].reset_coords(drop=True), layout={"grid": tmp_path / "grid.nc"})


def test_a_misspelt_name_draws_a_warning():
    with pytest.warns(PcanenWarning, match="has tmep under derived"):
        open_inputs(regular(), layout={"derived": ["tmep"]})


def test_inspect_names_the_layout_and_writes_one_that_gives_the_same_analysis(command, tmp_path):
    veros(tmp_path)
    said = command("inspect", "restart.h5", "library=snapshot.nc", "write=model.yaml").out
    assert "layout: veros; group core" in said
    assert "stale, for the model to derive anew: rho" in said
    command("inspect", "restart.h5", "write=model.yaml", refused="model.yaml exists")

    (tmp_path / "o.csv").write_text(f"variable,lat,lon,depth,value,error_sd\ntemp,1.2,10.1,50,{slope(1.2, 10.1)},0.1\n")
    arguments = ["forecast=restart.h5", "library=snapshot.nc", "observations=o.csv", "method=enoi", "figures=false"]
    results = []
    for number, layout in enumerate(["null", "veros", "model.yaml", "{base: veros, grid: snapshot.nc}"]):
        said = command("analyze", *arguments, "method.radius=25", f"layout={layout}", f"out={number}")
        assert not said.err
        results.append(hdf5_contents(f"{number}/analysis.nc")["core/temp"])
    assert (results[0] != hdf5_contents("restart.h5")["core/temp"]).any()
    np.testing.assert_array_equal(results[1:], [results[0]] * 3)


def test_a_written_layout_does_not_displace_the_file_s_formula(command):
    roms().drop_vars("Vtransform").to_netcdf("f.nc")
    said = command("inspect", "f.nc", "write=model.yaml").out.splitlines()
    assert command("inspect", "f.nc", "layout=model.yaml").out.splitlines()[1:4] == said[2:5]


@pytest.mark.parametrize("page", ["restarts.md", "layouts.md"])
def test_the_layouts_in_the_docs_are_valid(page):
    examples = re.findall(r"```yaml\n(.*?)```", (Path(__file__).parents[3] / "docs" / page).read_text("utf-8"), re.S)
    assert examples
    for example in map(yaml.safe_load, examples):
        assert load_layout(example).statements.keys() == example.keys()
