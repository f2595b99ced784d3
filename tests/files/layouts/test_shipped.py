"""Restarts in the manner of each model that has a shipped layout, analysed with no setting."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import pcanen
from pcanen.files.inputs import open_inputs
from pcanen.files.layouts.catalogue import shipped_layouts
from pcanen.files.layouts.schema import merge_statements, parse_layout

from ..model_files import EAST, NORTH, island, mom6, nemo, points, roms, seen, shaken, slope, turned, wrf
from ..restarts import ROW, analyse, change, hdf5_contents, veros

LAT, LON = turned(np.array([5.3, 6.8]), np.array([5.6, 8.1]))
AT_DEPTH = pd.DataFrame({"lat": LAT[:1], "lon": LON[:1], "depth": 60.0, "error_sd": 0.1})
ALOFT = AT_DEPTH.drop(columns="depth").assign(height=400.0)


@pytest.mark.parametrize("name", shipped_layouts())
def test_every_case_of_a_shipped_layout_is_valid(name):
    statements = shipped_layouts()[name].statements
    for _, case in shipped_layouts()[name].cases:
        statements = merge_statements(statements, case)
        assert parse_layout(statements, name, {}).name == name


@pytest.mark.filterwarnings("error::pcanen.PcanenWarning")
@pytest.mark.parametrize("cyclic", [True, False])
def test_veros_gets_the_increment_in_every_time_level_and_cyclic_ghost_cell(tmp_path, cyclic):
    restart, snapshots = veros(tmp_path, cyclic)
    result = analyse(restart, snapshots, rows=ROW.assign(depth=50.0), out=tmp_path / "a", increment=True, figures=False)
    assert result.observations.innovation[0] == pytest.approx(1)  # so the level `tau` was read
    assert (result.summary["inputs"]["layout"], result.summary["inputs"]["stale"]) == ("veros", ["rho"])

    before, after = hdf5_contents(restart), hdf5_contents(tmp_path / "a/analysis.nc")
    assert before.keys() == after.keys()
    assert [name for name in before if not np.array_equal(before[name], after[name])] == ["core/psi", "core/temp"]
    for name in ("temp", "psi"):
        inner = result.increment[name].fillna(0).values
        others = [(0, 0)] * (inner.ndim - 2)
        expected = np.pad(inner, [(2, 2), (0, 0), *others], "wrap" if cyclic else "constant")
        expected = np.pad(expected, [(0, 0), (2, 2), *others])
        assert (abs(inner[-1]).max() > 0.3) == cyclic  # the observation is by the western edge
        found = after[f"core/{name}"] - before[f"core/{name}"]
        np.testing.assert_allclose(found, np.stack([expected] * 3, axis=-1), atol=1e-5)
        np.testing.assert_allclose(hdf5_contents(tmp_path / "a/increment.nc")[f"core/{name}"], found, atol=1e-12)


def test_a_roms_perfect_restart_is_analysed_from_its_history():
    ordinary, library = roms(), shaken(roms(), ["temp", "u", "zeta"])
    restart = ordinary.assign(nrhs=("ocean_time", [2]), kstp=("ocean_time", [1]), rho=ordinary.temp)
    for name, dim, factors in (("temp", "two", [1.1, 1]), ("u", "two", [1.1, 1]), ("zeta", "three", [1, 2, 3])):
        levels = xr.concat([ordinary[name].copy(data=ordinary[name].values * factor) for factor in factors], dim)
        restart[name] = levels.transpose("ocean_time", dim, ...)
    expected, result = (analyse(data, library, rows=AT_DEPTH) for data in (ordinary, restart))
    for name in ("temp", "u", "zeta"):
        for level in change(restart, result.analysis, name)[0]:
            np.testing.assert_allclose(level, change(ordinary, expected.analysis, name)[0], atol=1e-12)
    assert result.summary["inputs"]["stale"] == ["rho"]


@pytest.mark.filterwarnings("ignore:.*the last is analysed")
@pytest.mark.parametrize(("apart", "are_levels"), [(600.0, True), (86400.0, False)])
def test_ucla_roms_has_time_levels_as_records_and_names_its_grid_file(tmp_path, apart, are_levels):
    whole = roms()
    grid = whole[["h", "mask_rho", "angle"]].reset_coords().drop_attrs(deep=False)
    grid.to_netcdf(tmp_path / "grid.nc")
    attributes = {"type": "ROMS restart file", "grid_file": "/elsewhere/grid.nc", "dt": 600.0, "hc": 20.0}
    attributes |= {"Cs_r": whole.Cs_r.values, "SRCS": "", "git_version": ""}
    fields = {name: (("time", *whole[name].dims[1:]), whole[name].values.repeat(2, 0)) for name in ("temp", "zeta")}
    restart = xr.Dataset(fields | {"ocean_time": ("time", [0, apart], {"units": "second"})}, attrs=attributes)
    restart.to_netcdf(tmp_path / "restart.nc")
    library = shaken(restart.drop_vars("ocean_time"), ["temp"])

    result = analyse(tmp_path / "restart.nc", library, rows=AT_DEPTH)
    assert result.observations.innovation[0] == pytest.approx(1, abs=3e-3)
    first, last = change(restart, result.analysis, "temp")
    assert last.max() > 0.9
    assert not last[:, island()].any()
    np.testing.assert_array_equal(first, last if are_levels else 0 * last)


def test_a_roms_basin_without_latitudes_is_observed_in_metres_or_in_cells():
    x, y = np.meshgrid(500 * np.arange(12.0) ** 1.5, 2000 * np.arange(10.0))
    dims = "eta_rho", "xi_rho"
    basin = xr.Dataset({"zeta": (("ocean_time", *dims), (1 + x / 1e3 + y / 1e4)[None])})
    basin = basin.assign_coords(x_rho=(dims, x, {"units": "meter"}), y_rho=(dims, y, {"units": "meter"}))

    def innovations(**positions):
        table = pd.DataFrame(positions).assign(value=0.0, error_sd=100)
        return pcanen.analyze(basin, table, shaken(basin, ["zeta"]), "enoi", radius=3).observations.innovation

    np.testing.assert_allclose(innovations(x_rho=[4400, 1000, 99000], y_rho=5000), [-5.9, -2.5, np.nan])
    np.testing.assert_allclose(innovations(xi_rho=[4], eta_rho=2.5), -5.5)
    with pytest.raises(pcanen.PcanenError, match="its latitudes with layout="):
        innovations(lat=[1.0], lon=10.0)


def nemo_with_history():
    restart = nemo().assign(tb=lambda data: 1.01 * data.tn, rhop=lambda data: data.tn)
    history = shaken(nemo(), ["tn"])[["tn", "nav_lat", "nav_lon"]].rename(tn="thetao", z="deptht")
    history["thetao"] = history.thetao.where(history.thetao != 0)
    return restart, history.assign_coords(deptht=("deptht", [5.0, 50, 150], {"units": "m"}))


@pytest.mark.filterwarnings("error::pcanen.PcanenWarning")
def test_nemo_s_history_serves_its_restart_and_the_level_before_gets_the_increment():
    restart, history = nemo_with_history()
    result = analyse(restart, history, "tn", rows=AT_DEPTH)
    assert change(restart, result.analysis, "tn").max() > 0.9
    np.testing.assert_allclose(
        change(restart, result.analysis, "tb"), change(restart, result.analysis, "tn"), atol=1e-12
    )
    notes = result.summary["inputs"]
    assert (notes["changed_with"], notes["stale"]) == ({"tb": "tn"}, ["rhop"])


def test_nemo_s_velocities_come_from_history_files_on_their_own_points():
    restart, history = nemo_with_history()
    currents = shaken(nemo(), ["un"])[["un"]].rename(un="uo", z="depthu")
    lat, lon = points(east=0.5)
    currents = currents.assign_coords(nav_lat=(("y", "x"), lat), nav_lon=(("y", "x"), lon))
    result = analyse(restart, [history, currents], "tn", rows=AT_DEPTH)
    assert change(restart, result.analysis, "un").max() > 0.8


def test_a_restart_takes_the_history_s_names_when_it_is_asked_by_them():
    restart, history = nemo_with_history()
    asked = analyse(restart, history, "thetao", rows=AT_DEPTH, variables=["thetao"])
    xr.testing.assert_identical(asked.analysis, analyse(restart, history, "tn", rows=AT_DEPTH).analysis)


def test_nemo_s_mesh_mask_gives_land_under_other_names_of_dimensions(tmp_path):
    restart = nemo().assign(tn=lambda data: data.tn + 5)
    mask = np.broadcast_to(~island(), (1, 3, *island().shape)).astype("i1")
    xr.Dataset({"tmask": (("time_counter", "nav_lev", "y", "x"), mask)}).to_netcdf(tmp_path / "mesh_mask.nc")
    grid = open_inputs(restart, layout={"grid": tmp_path / "mesh_mask.nc"}).grid
    np.testing.assert_array_equal(grid.mask[grid.variables["tn"][0]], island())


def test_mom6_takes_true_positions_from_a_grid_file_and_a_library_under_other_names(tmp_path):
    lat, lon = points()
    static = xr.Dataset({"geolat": (("yh", "xh"), lat, NORTH), "geolon": (("yh", "xh"), lon, EAST)})
    static.to_netcdf(tmp_path / "static.nc")
    restart = mom6()[["Temp"]]
    restart["Temp"] = restart.Temp.copy(data=slope(lat, lon, restart.Layer.values[:, None, None])[None])
    history = shaken(restart, ["Temp"]).rename(Temp="thetao", lath="yh", lonh="xh")
    result = analyse(restart, history, "Temp", {"grid": tmp_path / "static.nc"}, AT_DEPTH)
    assert result.observations.innovation[0] == pytest.approx(1, abs=1e-3)
    assert "checksum" not in result.analysis.Temp.attrs


@pytest.mark.parametrize(("title", "units", "density"), [("Layer z-rho", "m", 1), ("Layer adaptive", "kg m-2", 1035)])
def test_mom6_s_hybrid_layers_are_where_their_thickness_puts_them(title, units, density):
    data = mom6()[["Temp"]]
    data.Layer.attrs["long_name"] = title
    thickness = density * np.array([40.0, 60, 100])[:, None, None] * np.ones(data.Temp.shape)
    data["h"] = data.Temp.dims, thickness, {"long_name": "Layer Thickness", "units": units}
    values, _ = seen(data, variable="Temp", lat=1.1, lon=10.1, depth=[20, 70, 150])
    np.testing.assert_allclose(values, slope(1.1, 10.1, data.Layer.values), rtol=1e-6)


@pytest.mark.parametrize("moist", [0, 1])
def test_wrf_s_thm_follows_t_and_a_restart_s_two_levels_move_together(moist):
    history = wrf().assign(QVAPOR=lambda data: (data["T"] / 2000).assign_attrs(units="kg kg-1"))
    library = shaken(history, ["T", "U"])
    library["QVAPOR"] = library.QVAPOR.copy(data=library["T"].values / 2000)

    def thm(data):
        return (data["T"].values + 300) * (1 + moist * 461.6 / 287 * data.QVAPOR.values) - 300

    restart = history.rename(U="U_2", PH="PH_2").assign_attrs(USE_THETA_M=moist)
    restart = restart.assign(U_1=restart.U_2 + 1, THM_2=(restart["T"].dims, thm(restart)))
    restart["THM_1"] = restart.THM_2 - 0.1
    analysis = analyse(restart, library, "T", rows=ALOFT).analysis
    assert change(restart, analysis, "T").max() > 0.9
    np.testing.assert_allclose(analysis.THM_2, thm(analysis))
    np.testing.assert_allclose(analysis.THM_1, analysis.THM_2 - 0.1)
    assert change(restart, analysis, "U_2").max() > 0.5
    np.testing.assert_allclose(analysis.U_1, analysis.U_2 + 1)


def test_wrf_s_t_is_named_stale_when_only_thm_is_analysed():
    forecast = wrf().assign(THM=lambda data: data["T"])
    assert open_inputs(forecast, variables=["THM"]).notes["stale"] == ["T"]


def test_a_cice_restart_takes_its_positions_and_land_from_its_history():
    lat, lon = points()
    area = np.stack([slope(lat, lon), slope(lat, lon)]) / 100
    restart = xr.Dataset(
        {"aicen": (("ncat", "nj", "ni"), area), "uvel": (("nj", "ni"), slope(*points(north=0.5, east=0.5)))}
    )
    restart["stressp_1"] = restart["vvel"] = restart.uvel
    history = xr.Dataset(
        {"aicen_d": (("time", "nc", "nj", "ni"), area[None]), "uvel_d": restart.uvel.expand_dims("time")}
    )
    history = shaken(history, ["uvel_d"])
    history["aicen_d"] = history.aicen_d * (history.uvel_d / restart.uvel)
    history = history.assign(TLAT=(("nj", "ni"), lat, NORTH), TLON=(("nj", "ni"), lon, EAST))
    history["tmask"] = ("nj", "ni"), 1.0 * ~island()
    result = analyse(restart, history, "uvel", rows=AT_DEPTH.drop(columns="depth"))
    assert result.observations.innovation[0] == pytest.approx(1, abs=1e-3)  # so uvel is at the corners
    assert result.analysis.keys() == restart.keys()
    assert change(restart, result.analysis, "aicen").max() > 0.005
    assert not change(restart, result.analysis, "aicen")[:, island()].any()


@pytest.mark.parametrize("model", ["ioapi", "wrf"])
def test_a_projection_in_global_attributes(model):
    cone = pyproj.Proj(proj="lcc", lat_1=33, lat_2=45, lon_0=-97, lat_0=40, R=6370e3)
    if model == "ioapi":
        dims, attributes = ("ROW", "COL"), {"GDTYP": 2, "P_ALP": 33.0, "P_BET": 45.0, "P_GAM": -97.0}
        attributes |= {"XCENT": -97.0, "YCENT": 40.0, "XORIG": 240e3, "YORIG": -96e3, "XCELL": 12e3, "YCELL": 12e3}
    else:
        centre_lon, centre_lat = cone(240e3 + 12e3 * 6, -96e3 + 12e3 * 5, inverse=True)
        dims, attributes = ("south_north", "west_east"), {"MAP_PROJ": 1, "TRUELAT1": 33.0, "TRUELAT2": 45.0}
        attributes |= {"STAND_LON": -97.0, "CEN_LAT": centre_lat, "CEN_LON": centre_lon, "DX": 12e3, "DY": 12e3}
    data = xr.Dataset({"O3": (dims, np.arange(10.0)[:, None] + 100 * np.arange(12))}, attrs=attributes)
    lon, lat = cone(240e3 + 12e3 * (7.2 + 0.5), -96e3 + 12e3 * (3.6 + 0.5), inverse=True)
    assert seen(data, lat=lat, lon=lon)[0] == pytest.approx(3.6 + 720, abs=0.05)
