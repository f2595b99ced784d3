"""What NEMO, MOM6, WRF and CICE read when they restart agrees with the analysis, by their own equations."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pcanen
from pcanen.files.inputs import open_inputs
from pcanen.files.observations import read_observations

from . import writers
from .writers import LATS, LONS, NEMO_SEA, row


def analyse(restart, table, library, **settings):
    result = pcanen.analyze(restart, table, library, "enoi", radius=40, spread=1.0, figures=False, **settings)
    return result, result.analysis.drop_vars("Times", errors="ignore") - restart.drop_vars("Times", errors="ignore")


def warm_row(restart):
    return row("tn", float(restart.tn[0, 0, 4, 5]) + 1, 0.1, depth=5.0)


def test_nemo_4_s_layers_add_up_to_the_analysed_sea_level():
    restart, history = writers.nemo(4)
    result, change = analyse(restart, warm_row(restart), history)
    assert result.observations.innovation[0] == pytest.approx(1)  # so nav_lev was read as metres
    assert change.sshn.max() > 0.05
    for name in ("e3t_n", "e3t_b"):
        np.testing.assert_allclose(change[name].sum("nav_lev"), change.sshn, atol=1e-9)
        assert not change[name].values[0, ~NEMO_SEA].any()
    np.testing.assert_allclose(change.ub, change.un, atol=1e-12)


@pytest.mark.parametrize("partial_cells", [False, True])
def test_nemo_5_s_barotropic_velocity_is_the_depth_mean_of_the_analysis(tmp_path, partial_cells):
    restart, history = writers.nemo(5)
    layers = writers.column(10, 40, 30, 150) if partial_cells else writers.column(17.5, 47.5, 97.5, 125)
    mesh = restart[["nav_lat", "nav_lon"]].assign(e3u_0=0 * restart.tn + layers)
    mesh.to_netcdf(tmp_path / "mesh_mask.nc")
    layout = {"grid": tmp_path / "mesh_mask.nc"} if partial_cells else None
    result, change = analyse(restart, warm_row(restart), history, layout=layout)
    assert change.uu_n.max() > 0.01
    np.testing.assert_allclose(change.uu_n, writers.nemo_depth_mean(change.un.values, layers), atol=1e-9)
    np.testing.assert_allclose(change.ssha, change.sshn, atol=1e-12)
    assert not change.vv_n.any()
    assert "stale" not in result.summary["inputs"]


@pytest.mark.parametrize(
    ("ndastp", "ntime", "adatrj", "expected"),
    [
        (20200112, 0, 12.0, "2020-01-13T00:00"),  # the last step was still in the day before
        (20200112, 0, 11.25, "2020-01-12T06:00"),
        (20200112, 1830, 10.5, "2020-01-12T06:30"),
        (20201231, 1200, 0.5, "2021-01-01T00:00"),
    ],
)
def test_nemo_s_date(ndastp, ntime, adatrj, expected):
    restart = writers.nemo(5)[0].assign(ndastp=float(ndastp), ntime=float(ntime), adatrj=adatrj)
    assert open_inputs(restart).file.times() == [np.datetime64(expected)]


def test_cice_s_date_and_a_calendar_that_must_be_stated():
    restart, history = writers.cice()
    assert open_inputs(restart, history).file.times() == [np.datetime64("2020-01-13T12:00")]
    restart.attrs |= {"mmonth": 2, "mday": 30}
    with pytest.raises(pcanen.PcanenError, match="calendar: 360_day"):
        open_inputs(restart, history).file.times()
    assert open_inputs(restart, history, layout={"date": {"calendar": "360_day"}}).file.times()[0].day == 30


def test_nemo_writes_no_file_for_a_row_of_subdomains_on_land(tmp_path):
    restart, history = writers.nemo(5)
    corners = [(j, i) for j in (2, 5) for i in (0, 5)]
    for number, (j, i) in enumerate(corners):
        piece = restart.isel(y=slice(j, j + 3), x=slice(i, i + 5))
        piece.attrs = {"DOMAIN_number_total": 4, "DOMAIN_size_global": [10, 8], "DOMAIN_position_first": [i + 1, j + 1]}
        piece.to_netcdf(tmp_path / f"restart_{number:04}.nc")
    settings = {"radius": 40, "spread": 1.0}
    whole = pcanen.analyze(restart, warm_row(restart), history, "enoi", **settings).analysis
    pieces = pcanen.analyze(tmp_path / "restart_*.nc", warm_row(restart), history, "enoi", **settings).files
    np.testing.assert_allclose(pieces["restart_0003.nc"].tn, whole.tn[..., 5:, 5:], atol=1e-5)


def more_ice(variable, dimension):
    """The edge is observed two rows further south than the forecast has it, and the north-east corner is open."""
    area = np.clip(LATS - 60.1, 0, 0.9) * (LONS < 11.3)
    table = pd.DataFrame({"lat": LATS.ravel(), "lon": LONS.ravel(), "value": area.ravel(), "error_sd": 0.02})
    return {"ice": {"files": table, "observes": variable, "sum_over": dimension}}


@pytest.mark.parametrize(
    "held", [["aicen"], ["aicen", "vicen", "vsnon"], ["aicen", "vicen", "vsnon", "qice001", "qsno001"]]
)
def test_cice_s_new_ice_has_a_volume_and_a_temperature_below_melting(held):
    restart, history = writers.cice()
    after = analyse(restart, more_ice("aicen", "ncat"), history[[*held, "tmask"]])[0].analysis
    icy, was_icy = after.aicen.values > 0, restart.aicen.values > 0
    assert (icy & ~was_icy).sum() > 10
    assert (after.vicen.values[icy] > 0.1 * after.aicen.values[icy]).all()
    snow = (3.34e5 + after.qsno001.values[after.vsnon.values > 0] / 330) / 2106
    assert -20 < snow.min() <= snow.max() < 0
    melting = -0.054 * after.sice001.values[icy]  # Bitz and Lipscomb's enthalpy, solved for the temperature
    for name in ("qice001", "qice002"):
        linear = (4218 - 2106) * melting - after[name].values[icy] / 917 - 3.34e5
        ice = (-linear - np.sqrt(linear**2 - 4 * 2106 * 3.34e5 * melting)) / (2 * 2106)
        assert ((ice > -30) & (ice < melting) & (melting < 0)).all()
        np.testing.assert_array_equal(after[name].values[icy & was_icy], restart[name].values[icy & was_icy])
        assert not after[name].values[~icy].any()


def test_si3_s_volumes_and_heat_keep_their_ratio_to_the_area():
    restart, history = writers.si3()
    after = analyse(restart, more_ice("a_i", "numcat"), history)[0].analysis
    assert ((after.a_i > 0) & (restart.a_i == 0)).sum() > 10
    np.testing.assert_allclose(after.v_i, after.a_i * writers.column(0.5, 2), atol=1e-12)
    np.testing.assert_allclose(after.e_i_l01, 1.5e8 * after.v_i, atol=1e-3)
    np.testing.assert_allclose(after.e_s_l01, 1.1e7 * after.a_i, atol=1e-3)


def high_water(restart):
    return row("ave_ssh", float(restart.ave_ssh[0, 4, 5]) + 0.1, 0.01)


@pytest.mark.parametrize("lacking", [[], ["thkcello"]])
@pytest.mark.parametrize("density", [None, 1035])
def test_mom6_s_water_column_rises_with_the_sea_level(density, lacking):
    restart, history = writers.mom6(density)
    _, change = analyse(restart, high_water(restart), history.drop_vars(lacking))
    assert change.ave_ssh.max() > 0.08
    rise = change.ave_ssh * (density or 1)
    for found in (change.h.sum("Layer"), change.h2.sum("Layer"), change["p_bot" if density else "sfc"]):
        np.testing.assert_allclose(found, rise, atol=1e-4 * (density or 1))


@pytest.mark.parametrize("lacking", [[], ["P", "THM"]])
def test_wrf_s_density_and_pressure_are_those_that_it_would_derive(lacking):
    restart, history = writers.wrf()
    result, change = analyse(restart, row("T2", float(restart.T2[0, 4, 5]) + 1, 0.1), history.drop_vars(lacking))
    volume, pressure = writers.wrf_diagnose(result.analysis)
    assert abs(change.AL).max() > 1e-3
    np.testing.assert_allclose(result.analysis.AL, volume, atol=1e-9)
    np.testing.assert_allclose(result.analysis.P, pressure, atol=1e-4 if lacking else 0.05 * abs(change.P).max().item())
    assert not any(change[name].any() for name in ("RAINNC", "SFROFF", "HGT", "PHB", "MUB"))


def read_for_wrf(history, **columns):
    inputs = open_inputs(writers.wrf()[0], history)
    table = pd.DataFrame({"lat": [60.4], "lon": 11.0} | columns)
    return read_observations(table, inputs.grid, inputs.file, error_sd=1e-3).table


def test_a_sonde_observes_the_winds_and_the_mixing_ratio_of_a_wrf_restart():
    table = read_for_wrf(writers.wrf()[1], **{"pressure (hPa)": 700}, eastward_wind=12.0, specific_humidity=0.02)
    assert dict(zip(table.variable, table.value, strict=True)) == pytest.approx({"U_2": 12, "QVAPOR": 0.02 / 0.98})


def test_winds_are_not_put_on_the_wrong_kind_of_level():
    history = writers.wrf()[1]
    assert list(read_for_wrf(history, eastward_wind=3.0).variable) == ["U10"]
    assert list(read_for_wrf(history, eastward_wind=3.0, height=900.0, elev=20.0).variable) == ["U_2"]
    with pytest.raises(pcanen.PcanenError, match="could be U10 or U_2"):
        read_for_wrf(history, eastward_wind=3.0, height=22.0, elev=20.0)
    with pytest.raises(pcanen.PcanenError, match="measured aloft, but U10 is at the surface"):
        read_for_wrf(history.drop_vars("U"), air_pressure=70_000, eastward_wind=12.0)


def increment_file(folder, restart, table, history):
    """As a model reads it, with no fill values applied."""
    change = analyse(restart, table, history, out=folder, increment=True)[1]
    with netCDF4.Dataset(folder / "increment.nc") as file:
        assert [dim.name for dim in file.dimensions.values() if dim.isunlimited()] in (["Time"], ["time_counter"])
    return xr.load_dataset(folder / "increment.nc", mask_and_scale=False, decode_timedelta=False), change


def test_the_increment_that_nemo_reads(tmp_path):
    restart, history = writers.nemo(5)
    restart["tn"] = restart.tn.where(restart.tn != 0)  # as rebuilt files have the land of dropped subdomains
    file, change = increment_file(tmp_path / "out", restart, warm_row(restart), history)
    for name, source in {"bckint": "tn", "bckins": "sn", "bckinu": "un", "bckinv": "vn", "bckineta": "sshn"}.items():
        np.testing.assert_allclose(file[name], change[source].fillna(0), atol=1e-12)
    assert file.bckint.max() > 0.9
    assert file["time"] == file.z_inc_dateb == file.z_inc_datef == 20200113.0


def test_the_increment_that_mom6_reads_lies_on_the_forecast_s_layers(tmp_path):
    restart, history = writers.mom6()
    with pytest.warns(pcanen.PcanenWarning, match="reads no increment of ave_ssh, h"):
        file, change = increment_file(tmp_path / "out", restart, high_water(restart), history)
    np.testing.assert_array_equal(file.h, restart.h)
    np.testing.assert_allclose(file.ptemp_inc, change.Temp, atol=1e-12)
    assert file.ptemp_inc.max() > 0.5
    assert not file.sal_inc.any()


@pytest.mark.filterwarnings("ignore:.*reads no increment of T2, U10;")
def test_the_increment_that_wrf_reads(tmp_path):
    restart, history = writers.wrf()
    file, change = increment_file(tmp_path / "out", restart, row("T2", float(restart.T2[0, 4, 5]) + 1, 0.1), history)
    for name, source in {"U": "U_2", "T": "T", "QV": "QVAPOR", "PH": "PH_2", "MU": "MU_2"}.items():
        np.testing.assert_allclose(file[f"{name}_IAU"], change[source], atol=1e-12)
        assert file[f"{name}_IAU"].any()
        assert file[f"{name}_IAU"].FieldType == 104
    assert file.Times == restart.Times
    assert file.TITLE == restart.TITLE
