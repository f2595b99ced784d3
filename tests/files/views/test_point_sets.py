"""One state on several sets of points: tiles, staggered files, a mesh's nodes and elements, and tracers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import pcanen
from pcanen import PcanenError
from pcanen.files.inputs import open_inputs
from pcanen.observations.operators.placing import place

from .. import meshes
from ..model_files import EAST, NORTH, points, seen, shaken, slope
from ..restarts import analyse

PAST = range(1, 6)
SEAMS = pd.DataFrame({"lat": [3.0, 35.5, -44.0], "lon": [44.0, 45.5, 180.0]})  # an edge, a corner and another edge


def enoi(forecast, rows, library, radius=2000, **settings):
    return pcanen.analyze(
        forecast,
        rows.assign(error_sd=0.1),
        library,
        "enoi",
        radius=radius,
        spread=None,
        sampling_correction=False,
        **settings,
    )


def as_mesh(tiles):
    places = {"lat": ("n", tiles.lats.values.ravel(), NORTH), "lon": ("n", tiles.lons.values.ravel(), EAST)}
    return xr.Dataset(
        {"T": (("time", "n"), tiles["T"].values.reshape(-1, tiles.lats.size))}, places | {"time": tiles.time}
    )


@pytest.fixture(scope="module")
def at_seams():
    """Rows that are 1 K above the forecast, and their increment on the cube's points as one mesh, by tile."""
    forecast, library = as_mesh(meshes.geos([0])), as_mesh(meshes.geos(PAST))
    rows = SEAMS.assign(variable="T", value=seen(forecast, **SEAMS)[0] + 1)
    increment = enoi(forecast, rows, library).increment["T"].values.reshape(6, meshes.SIDE, meshes.SIDE)
    assert (increment.max(axis=(1, 2)) > 0.5).sum() >= 5
    return rows, increment


@pytest.fixture(scope="module")
def fv3(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fv3")
    library = [meshes.fv3(folder / f"past{seed}", seed, tracers=True) for seed in PAST]
    return meshes.fv3(folder / "today", tracers=True), library, {"grid": meshes.fv3_grid(folder)}


@pytest.mark.parametrize("apart", [False, True])
def test_tiles_along_a_dimension_or_apart_get_the_increment_of_one_mesh(at_seams, apart):
    rows, expected = at_seams
    forecast = meshes.geos([0])
    given = [forecast.isel(nf=tile, drop=True).drop_vars(["Xdim", "Ydim"]) for tile in range(6)] if apart else forecast
    result = enoi(given, rows, meshes.geos(PAST))
    analysis = np.array([file["T"][0] for file in result.files.values()]) if apart else result.analysis["T"][0]
    np.testing.assert_allclose(analysis - forecast["T"][0], expected, atol=1e-4)


@pytest.mark.filterwarnings("error::pcanen.PcanenWarning")
def test_fv3_restarts_are_one_state(fv3, at_seams, tmp_path):
    (forecast, library, layout), (rows, expected) = fv3, at_seams
    rows = rows.assign(pressure_hPa=550.0)  # the middle level, under a top at 100 hPa
    enoi(forecast, rows, library, layout=layout, vertical_radius=None, out=tmp_path, figures=False)

    def read(stem):
        paths = [[folder / f"{stem}.res.tile{tile}.nc" for tile in range(1, 7)] for folder in folders]
        return [xr.concat(map(xr.load_dataset, own), "tile") for own in paths]

    folders = Path(forecast).parent, tmp_path / "analysis"
    before, after = read("fv_core")
    np.testing.assert_allclose((after["T"] - before["T"])[:, 0, 1], expected, atol=1e-3)
    xr.testing.assert_identical(after[["phis", "delp"]], before[["phis", "delp"]])
    assert abs(after.v - before.v).max() > 0.01
    np.testing.assert_allclose(after.v[0, ..., -1], after.v[1, ..., 0], atol=1e-5)  # an edge that two tiles hold
    before, after = read("fv_tracer")
    np.testing.assert_allclose((after.sphum - before.sphum)[:, 0, 1], 1e-5 * expected, atol=1e-8)


def test_fv3_history_is_a_library_although_its_axes_claim_to_be_degrees(fv3, tmp_path):
    history, cells = meshes.geos(PAST), np.arange(1.0, meshes.SIDE + 1)
    axes = {
        "grid_yt": ("grid_yt", cells, {"units": "degrees_N"}),
        "grid_xt": ("grid_xt", cells, {"units": "degrees_E"}),
    }
    axes |= {"pfull": ("pfull", [250.0, 550, 850], {"units": "mb"}), "time": history.time}
    for tile in range(6):
        temp = ("time", "pfull", "grid_yt", "grid_xt"), history["T"].values[:, [tile] * 3], {"units": "K"}
        xr.Dataset({"temp": temp}, axes, {"grid_type": "cubic_mosaic"}).to_netcdf(tmp_path / f"atmos.tile{tile + 1}.nc")
    library = open_inputs(fv3[0], str(tmp_path / "atmos.*.nc"), layout=fv3[2]).library
    np.testing.assert_allclose(library.read(np.array([0]))[0, 1], history["T"][-1].values.ravel(), rtol=1e-6)


def winds_seen(forecast, variable, layout=None, **level):
    """The largest error of the eastward and northward wind, by the seams of a cube and by a pole."""
    lat, lon = np.append(SEAMS.lat, 88.0), np.append(SEAMS.lon, 20.0)
    inputs = open_inputs(forecast, layout=layout)
    at = {"lat": np.tile(lat, 2), "lon": np.tile(lon, 2), **level}
    rows = pcanen.Observations.at(at, np.ones(8), 1, variable, direction=np.repeat(["east", "north"], 4))
    values = place(rows, inputs.grid).operator(np.nan_to_num(inputs.states[0]).ravel())
    return np.abs(values - np.concatenate(meshes.spin_at(lat, lon))).max()


@pytest.mark.parametrize("supergrid", [False, True])
def test_winds_along_the_edges_of_a_cube_are_seen_as_east_and_north(fv3, tmp_path, supergrid):
    layout = {"grid": meshes.fv3_grid(tmp_path, supergrid)}
    assert winds_seen(fv3[0], "u", layout, pressure=5e4) < 0.02 * np.linalg.norm(meshes.SPIN)


def test_tiles_need_positions_and_all_their_files(fv3):
    forecast, _, layout = fv3
    for lacking in (None, {"grid": layout["grid"].replace("*", "1")}):
        with pytest.raises(PcanenError, match=r"tiles of one grid.*grid: grid_spec\.tile\*\.nc"):
            open_inputs(forecast, layout=lacking)
    with pytest.raises(PcanenError, match="lacks some of the tiles"):
        open_inputs(sorted(Path(forecast).parent.iterdir())[:-1], layout=layout)


def test_an_ensemble_of_tiles_has_a_member_in_each_folder(fv3):
    inputs = open_inputs(fv3[1][:3], layout=fv3[2], variables=["T"])
    assert inputs.states.shape == (3, 3, 6 * meshes.SIDE**2)
    np.testing.assert_allclose(inputs.states[2][1], as_mesh(meshes.geos([3]))["T"][0])


def test_any_part_of_a_library_on_tiles_is_that_of_the_whole():
    library, rows = open_inputs(meshes.geos([0]), meshes.geos(PAST)).library, np.array([1, 4])
    for cells in (slice(0, 5), slice(60, 200), slice(380, None)):
        np.testing.assert_array_equal(library.part(rows, tile=(cells,)), library.read(rows)[..., cells])


def test_files_for_t_u_and_v_points_keep_their_own_positions():
    files = []
    for name, (lat, lon) in {"toce": points(), "uoce": points(east=0.5), "voce": points(north=0.5)}.items():
        places = {"nav_lat": (("y", "x"), lat, NORTH), "nav_lon": (("y", "x"), lon, EAST), "time": meshes.days([0])}
        files.append(xr.Dataset({name: (("time", "y", "x"), slope(lat, lon)[None])}, places))
    values, _ = seen(files, variable=["toce", "uoce", "voce"], lat=[1.3] * 3, lon=[10.1] * 3)
    np.testing.assert_allclose(values, slope(1.3, 10.1), atol=1e-3)
    result = analyse(files, [shaken(file, list(file)) for file in files], "uoce")
    for before, after in zip(files, result.files.values(), strict=True):
        assert (after - before).to_array().max() > 0.9
        xr.testing.assert_identical(after.coords.to_dataset(), before.coords.to_dataset())


@pytest.mark.filterwarnings("error::pcanen.PcanenWarning")
@pytest.mark.parametrize("spherical", [True, False])
def test_fvcom_is_analysed_on_nodes_and_elements(spherical):
    forecast, library = meshes.fvcom([0], spherical), meshes.fvcom(PAST, spherical)
    at = {"lat": 0.04, "lon": 0.06} if spherical else {"y": 0.04 * 111_195, "x": 0.06 * 111_195}
    np.testing.assert_allclose(seen(forecast, variable="u", depth=15.0, **at)[0], 15, atol=0.05)

    rows = pd.DataFrame([at | {"variable": "zeta", "value": 0.3}])
    result = enoi(forecast, rows, library, 2 if spherical else 2000)
    weights = np.array([seen(library.isel(time=[day]), variable="zeta", **at)[0][0] for day in range(5)])
    for name, (y, x) in {"zeta": ("y", "x"), "u": ("yc", "xc")}.items():
        anomalies = (library[name] - library[name].mean("time")).values.reshape(5, -1, forecast[x].size)[:, 0]
        taper = np.exp(-((forecast[y] - 0.04 * 111_195) ** 2 + (forecast[x] - 0.06 * 111_195) ** 2) / (2 * 2000**2))
        gain = taper.values * (weights @ anomalies) / 4 / (weights.var(ddof=1) + 0.01)
        found = (result.analysis[name] - forecast[name]).values.reshape(-1, forecast[x].size)[0]
        np.testing.assert_allclose(found, 0.3 * gain, atol=1e-3)
    np.testing.assert_allclose(result.analysis.et, result.analysis.zeta - 0.01)


def test_elements_keep_the_increment_that_their_nodes_bear_out():
    """The check for sampling noise must compare each node with the elements beside it, not with those of its number."""
    rows = pd.DataFrame({"lat": [0.02, 0.04, 0.07], "lon": [0.02, 0.07, 0.03], "variable": "zeta", "value": 0.3})
    given = meshes.fvcom([0]), rows.assign(error_sd=0.1), meshes.fvcom(range(1, 31)), "enoi"
    checked, plain = (pcanen.analyze(*given, radius=2, spread=None, sampling_correction=on) for on in (True, False))
    assert abs(checked.increment.u).sum() > 0.8 * abs(plain.increment.u).sum() > 0


def test_a_mesh_on_a_map_takes_either_kind_of_position():
    mesh = meshes.fvcom([0], spherical=False)[["x", "y", "zeta"]]
    mesh = mesh.assign(zeta=mesh.zeta + mesh.x.values / 1000, crs=((), 0, {"epsg_code": "EPSG:28992"}))
    lon, lat = pyproj.Transformer.from_crs(28992, 4289, always_xy=True).transform(4200, 5100)
    np.testing.assert_allclose([seen(mesh, x=4200, y=5100)[0], seen(mesh, lat=lat, lon=lon)[0]], 4.2, atol=1e-3)
    assert seen(mesh, x=20_000, y=5100)[1] == ["outside"]


def test_members_on_other_meshes_in_metres_are_refused():
    mesh = meshes.fvcom([0], spherical=False)[["x", "y", "zeta"]]
    with pytest.raises(PcanenError, match="different x and y"):
        open_inputs([mesh, mesh.assign(x=mesh.x.copy(data=mesh.x + 200))])


def test_mpas_takes_winds_across_its_edges_at_the_heights_of_its_cells():
    forecast = meshes.mpas([0])
    assert winds_seen(forecast, "u", height=1200.0) < 0.02 * np.linalg.norm(meshes.SPIN)
    rows = SEAMS.assign(height=1200.0, eastward_wind=meshes.spin_at(SEAMS.lat, SEAMS.lon)[0] + 0.5)
    result = enoi(forecast, rows, meshes.mpas(PAST))
    np.testing.assert_allclose(result.observations.innovation, 0.5, atol=0.2)
    assert abs(result.analysis.u - forecast.u).max() > 0.3
    xr.testing.assert_identical(result.analysis.theta_m, forecast.theta_m)


def test_icon_restarts_share_their_variables_whatever_the_time_level(tmp_path):
    meshes.icon_grid().to_netcdf(tmp_path / "grid.nc")
    heights = ("height", "ncells"), np.tile([[900.0], [100]], 400), {"units": "m", "long_name": "geometric height"}
    xr.Dataset({"z_mc": heights}).to_netcdf(tmp_path / "grid_heights.nc")
    forecast, layout = meshes.icon(0), {"grid": str(tmp_path / "grid*.nc")}
    assert winds_seen(forecast, "vn.TL1", layout, height=500.0) < 0.02 * np.linalg.norm(meshes.SPIN)
    rows = SEAMS.assign(height=500.0, eastward_wind=meshes.spin_at(SEAMS.lat, SEAMS.lon)[0] + 0.5)
    analysis = enoi(forecast, rows, [meshes.icon(seed, 1 + seed % 2) for seed in PAST], layout=layout).analysis
    assert abs(analysis["exner.TL1"] - forecast["exner.TL1"]).max() > 1e-4
    np.testing.assert_allclose(analysis.exner_pr, analysis["exner.TL1"] - 1)


@pytest.mark.parametrize(
    ("layout", "label"),
    [
        (None, {"variable": "tr_nd", "ntracers": 1}),
        ({"variables": {"tr_nd": {"tracers": ["t", "s"]}}}, {"variable": "s"}),
    ],
)
def test_tracers_along_a_dimension_get_the_increments_of_separate_variables(layout, label, tmp_path):
    def apart(seeds):
        zeta = meshes.fvcom(seeds).set_coords(["lat", "lon"]).zeta.drop_attrs(deep=False)
        levels = xr.DataArray([1.0, 2, 3], dims="nVert")
        return xr.Dataset({"t": 10 + 9 * zeta * levels, "s": 35 + zeta + levels})

    def together(seeds):
        return (
            apart(seeds).to_array("ntracers").drop_vars("ntracers").transpose(..., "ntracers").to_dataset(name="tr_nd")
        )

    row = pd.DataFrame({"lat": [0.04], "lon": 0.06, "nVert": 1, "value": 37.3})
    expected = enoi(apart([0]), row.assign(variable="s"), apart(PAST), 2).analysis
    assert abs(expected.t - 10).max() > 1
    together([0]).to_netcdf(tmp_path / "hotstart.nc")
    enoi(
        tmp_path / "hotstart.nc",
        row.assign(**label),
        together(PAST),
        2,
        layout=layout,
        out=tmp_path / "a",
        figures=False,
    )
    analysis = xr.load_dataset(tmp_path / "a/analysis.nc")
    assert list(analysis) == ["tr_nd"]
    np.testing.assert_allclose(analysis.tr_nd, np.stack([expected.t, expected.s], axis=-1), atol=1e-4)
