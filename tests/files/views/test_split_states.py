"""A state that is split over files gives the analysis of the whole, and each file gets its part."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pcanen
from pcanen import PcanenError, PcanenWarning
from pcanen.files.inputs import open_inputs

from ..model_files import EAST, NORTH, mom6, nemo, points, regular, shaken, slope
from ..restarts import ROW, analyse

AT_DEPTH = ROW.assign(lat=1.3, lon=10.2, depth=60.0)


def save(datasets, folder, stem="restart"):
    folder.mkdir(exist_ok=True)
    for number, dataset in enumerate(datasets):
        dataset.to_netcdf(folder / f"{stem}_{number}.nc")
    return folder / f"{stem}_*.nc"


def by_variable(data):
    return [data[["Temp"]], data[["u", "v"]]]


def by_coordinates(data):
    """As FMS cuts a symmetric grid, whose faces between subdomains are in both."""
    cuts = itertools.product([(0, 4), (4, 10)], [(0, 7), (7, 12)])
    return [
        data.isel(
            lath=slice(south, north), latq=slice(south, north + 1), lonh=slice(west, east), lonq=slice(west, east + 1)
        )
        for (south, north), (west, east) in cuts
    ]


def by_both(data):
    return [tile for piece in by_coordinates(data) for tile in by_variable(piece)]


def by_attributes(data):
    """As NEMO does, with a halo of one cell."""
    cuts = itertools.product([(0, 6), (4, 10)], [(0, 8), (6, 12)])
    return [
        data.isel(y=slice(*rows), x=slice(*columns)).assign_attrs(
            DOMAIN_position_first=[columns[0] + 1, rows[0] + 1], DOMAIN_number_total=4
        )
        for rows, columns in cuts
    ]


SPLITS = {
    "by variable": (mom6, ["Temp", "u", "v"], by_variable),
    "by coordinates": (mom6, ["Temp", "u", "v"], by_coordinates),
    "by both": (mom6, ["Temp", "u", "v"], by_both),
    "by attributes": (nemo, ["tn", "un", "vn"], by_attributes),
}


@pytest.mark.filterwarnings("error::pcanen.PcanenWarning")
@pytest.mark.parametrize("kind", SPLITS)
def test_each_file_gets_its_part_of_the_whole_analysis(tmp_path, kind):
    make, names, split = SPLITS[kind]
    whole, library = make(), shaken(make(), names)
    expected = analyse(whole, library, names[0], rows=AT_DEPTH).analysis
    assert (expected[names[0]] - whole[names[0]]).max() > 0.9

    forecast, pieces = save(split(whole), tmp_path), save(split(library), tmp_path, "history")
    result = analyse(forecast, pieces, names[0], rows=AT_DEPTH, out=tmp_path / "a", increment=True, figures=False)
    assert not result.members
    for number, (before, after) in enumerate(zip(split(whole), split(expected), strict=True)):
        name = f"restart_{number}.nc"
        xr.testing.assert_allclose(xr.load_dataset(tmp_path / "a/analysis" / name, decode_timedelta=False), after)
        xr.testing.assert_allclose(result.files[name], after)
        increment = xr.load_dataset(tmp_path / "a/increments" / name)
        for variable in set(names) & set(before):
            np.testing.assert_allclose(increment[variable], after[variable] - before[variable], atol=1e-9)
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "a/analysis.nc")[names[0]], expected[names[0]])


def test_a_halo_is_read_from_the_subdomain_that_computes_it_and_land_may_have_no_file():
    whole = nemo()
    tiles = [tile.copy(deep=True).assign_attrs(DOMAIN_number_total=3) for tile in by_attributes(whole)]
    tiles[2].tn[..., -1] = 99
    tiles[3].tn[..., 0] = 99
    state = open_inputs(tiles[1:], variables=["tn"]).states[0]
    np.testing.assert_array_equal(state[:, 6:], whole.tn[0, :, 6:])
    assert np.isnan(state[:, :4, :6]).all()


def test_a_mesh_is_joined_by_its_global_numbers(rng):
    lat, lon = (values.ravel() for values in points())
    whole = xr.Dataset({"s1": (("time", "nFlowElem"), slope(lat, lon)[None])}, {"time": regular().time})
    whole = whole.assign(y=("nFlowElem", lat, NORTH), x=("nFlowElem", lon, EAST), s0=whole.s1 + 0.1)
    whole = whole.assign(
        FlowElemGlobalNr=("nFlowElem", np.arange(1, 121)), FlowElemDomain=("nFlowElem", np.arange(120) // 60)
    )
    waves = shaken(regular(), ["temp"])
    library = whole.isel(time=[0] * 12).assign_coords(time=waves.time)
    library["s1"] = library.s1.copy(data=waves.temp.values.reshape(12, -1))
    rows = AT_DEPTH.drop(columns="depth")
    expected = analyse(whole, library, "s1", rows=rows).analysis
    np.testing.assert_allclose(expected.s0, expected.s1 + 0.1)

    cells = [rng.permutation(np.arange(*ends)) for ends in ((0, 72), (48, 120))]
    result = analyse([whole.isel(nFlowElem=at) for at in cells], library, "s1", rows=rows)
    for found, at in zip(result.files.values(), cells, strict=True):
        xr.testing.assert_allclose(found, expected.isel(nFlowElem=at))


def slices(size):
    return st.builds(slice, st.none() | st.integers(0, size), st.none() | st.integers(0, size), st.sampled_from([1, 2]))


@pytest.fixture(scope="module")
def libraries():
    library = shaken(mom6(), ["Temp", "u", "v"])
    whole, split = (open_inputs(mom6(), source).library for source in (library, by_coordinates(library)))
    return whole, pickle.loads(pickle.dumps(split))  # as it would be sent to a worker


@given(st.lists(st.integers(0, 11), max_size=4), slices(9), slices(11), slices(13))
def test_any_part_of_a_library_in_subdomains_is_that_of_the_whole(libraries, rows, layers, down, across):
    np.testing.assert_array_equal(
        *(library.part(np.array(rows, np.intp), layers, (down, across)) for library in libraries)
    )


def test_an_ensemble_of_split_states_leaves_out_a_member_that_lacks_a_file(tmp_path):
    states = shaken(mom6(), ["Temp", "u", "v"], 5)
    members = [states.isel(Time=[number]).assign_coords(Time=mom6().Time) for number in range(5)]
    for number, member in enumerate(members):
        save(by_variable(member), tmp_path / f"run{number}")
    (tmp_path / "run2/restart_1.nc").unlink()
    table = AT_DEPTH.assign(variable="Temp", value=21.0)
    with pytest.warns(PcanenWarning, match="member run2/restart_0.nc is left out: it lacks one of its files"):
        result = pcanen.analyze(tmp_path / "run*/*.nc", table, method="esrf", radius=25)
    expected = pcanen.analyze(members[:2] + members[3:], table, method="esrf", radius=25)
    assert len(result.members) == 8
    xr.testing.assert_allclose(result.members["run4/restart_1.nc"].u, expected.members["3.nc"].u)


def test_a_state_with_a_piece_absent_broken_or_stale_is_refused(tmp_path):
    with pytest.raises(PcanenError, match="3 of its 4 subdomains"):
        open_inputs(by_attributes(nemo())[1:])
    temperature, currents = by_variable(mom6())
    with pytest.raises(PcanenError, match="give the files of one time"):
        open_inputs([temperature, currents.assign_coords(Time=("Time", [29.0], {"units": "days"}))])
    pattern = save(by_coordinates(mom6()), tmp_path)
    (tmp_path / "restart_3.nc").write_bytes(b"")
    with pytest.raises(PcanenError, match=r"a piece of the forecast cannot be read: .*restart_3\.nc"):
        open_inputs(pattern)


def test_a_kill_before_any_file_loses_nothing_and_the_same_call_finishes(tmp_path, monkeypatch):
    forecast, library = save(by_variable(mom6()), tmp_path), shaken(mom6(), ["Temp", "u", "v"])
    inputs = {path: path.read_bytes() for path in tmp_path.glob("*.nc")}
    replace, files_left = Path.replace, [-1]

    def replace_or_die(scratch, path):
        files_left[0] -= 1
        if files_left[0] == -1:
            raise KeyboardInterrupt
        return replace(scratch, path)

    def run(name):
        analyse(forecast, library, "Temp", rows=AT_DEPTH, out=tmp_path / name, increment=True, figures=False)
        return {path.relative_to(tmp_path / name): path.read_bytes() for path in (tmp_path / name).glob("analysis/*")}

    monkeypatch.setattr(Path, "replace", replace_or_die)
    expected = run("whole")
    file_count = -1 - files_left[0]
    assert file_count >= 10
    for count in range(file_count):
        files_left[0] = count
        with pytest.raises(KeyboardInterrupt):
            run(f"day{count}")
        assert not (tmp_path / f"day{count}/summary.json").exists()
        assert run(f"day{count}") == expected
    assert all(path.read_bytes() == content for path, content in inputs.items())
