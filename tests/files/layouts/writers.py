"""Restarts with the names, dimensions and attributes that NEMO, MOM6, WRF and CICE give them, and their histories.

The states are one profile plus one smooth wave each. The last is the restart, and the others are the history.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

from ..model_files import EAST, NORTH

LAT, LON = 60 + 0.1 * np.arange(8), 10 + 0.2 * np.arange(10)
LONS, LATS = np.meshgrid(LON, LAT)
PAST = 12
DAYS = pd.date_range("2020-01-01", periods=PAST)
WAVES = gaussian_filter(np.random.default_rng(0).standard_normal((PAST + 1, *LATS.shape)), (0, 2, 2), mode="wrap")
WAVES /= WAVES.std()


def column(*values):
    return np.array(values, float)[:, None, None]


def row(variable, value, error_sd, **level):
    """One observation near the middle of the grid."""
    return pd.DataFrame(
        {"lat": [LAT[4]], "lon": LON[5], "variable": variable, "value": value, "error_sd": error_sd} | level
    )


NEMO_DEPTHS, NEMO_LAYERS = [5.0, 30, 100, 225], column(10, 40, 100, 150)
NEMO_SEA = (np.arange(4)[:, None, None] < np.where(LONS < 11, 2, 3)) & (LATS > 60.15)  # the last level is all land


def nemo(version):
    """iom_nf90 writes no attributes, and zeros on land. XIOS writes the history of each kind of point apart."""
    states = {"tn": column(12, 9, 6, 4) + WAVES[:, None], "sn": 35 + column(0, 1, 2, 3) + 0.1 * WAVES[:, None]}
    states |= {"un": column(3, 2, 1, 1) * (0.1 + 0.01 * WAVES[:, None]), "sshn": 0.5 + 0.1 * WAVES}
    seas = {name: NEMO_SEA if values.ndim == 4 else NEMO_SEA[0] for name, values in states.items()}
    now = {name: values[-1:] * seas[name] for name, values in states.items()}
    now["vn"] = now["un"]
    if version == 4:
        now |= {f"{name[:-1]}b": 0.99 * values for name, values in now.items()}
        depth = np.maximum((NEMO_LAYERS * NEMO_SEA).sum(0), 1)
        now["e3t_n"] = now["e3t_b"] = (NEMO_LAYERS * (1 + NEMO_SEA * now["sshn"] / depth))[None]
    else:
        now["uu_n"] = now["vv_n"] = nemo_depth_mean(now["un"])
        now["ssha"] = 1.01 * now["sshn"]
    dims = {3: ("time_counter", "y", "x"), 4: ("time_counter", "nav_lev", "y", "x")}
    restart = xr.Dataset({name: (dims[values.ndim], values) for name, values in now.items()})
    restart = restart.assign(nav_lat=(("y", "x"), LATS), nav_lon=(("y", "x"), LONS))
    restart = restart.assign(kt=288.0, ndastp=20200112.0, adatrj=12.0, ntime=0.0, rdt=3600.0)
    restart = restart.assign_coords(nav_lev=np.float32(NEMO_DEPTHS), time_counter=[288.0])

    def history(axis, east, **fields):
        data = xr.Dataset(coords={"time_counter": DAYS, axis: (axis, NEMO_DEPTHS, {"units": "m", "positive": "down"})})
        data = data.assign_coords(nav_lat=(("y", "x"), LATS, NORTH), nav_lon=(("y", "x"), LONS + east, EAST))
        for name, own in fields.items():
            names = [axis if dim == "nav_lev" else dim for dim in dims[states[own].ndim]]
            data[name] = names, np.where(seas[own], states[own][:-1], np.nan)
        return data

    return restart, [history("deptht", 0, thetao="tn", so="sn", zos="sshn"), history("depthu", 0.1, uo="un")]


def nemo_depth_mean(velocity, layers=NEMO_LAYERS):
    return (velocity * layers * NEMO_SEA).sum(1) / np.maximum((layers * NEMO_SEA).sum(0), 1)


def si3():
    """An ice restart with amounts per area of the cell, and a history of its concentrations."""
    area = np.clip(LATS - 60.3 + 0.15 * WAVES[:, None], 0, 0.9) * column(0.6, 0.4)
    volume = area * column(0.5, 2)
    fields = {"a_i": area, "v_i": volume, "v_s": 0.1 * area, "e_i_l01": 1.5e8 * volume, "e_s_l01": 1.1e7 * area}
    states = xr.Dataset({name: (("time_counter", "numcat", "y", "x"), values) for name, values in fields.items()})
    states = states.assign(nav_lat=(("y", "x"), LATS), nav_lon=(("y", "x"), LONS))
    history = states[["a_i", "nav_lat", "nav_lon"]].isel(time_counter=slice(PAST))
    return states.isel(time_counter=[-1]), history.assign_coords(time_counter=DAYS)


def mom6(density=None):
    """With a `density` the model is not Boussinesq: h is a mass, and the restart has p_bot in the place of sfc."""
    dims, units = ("Time", "Layer", "lath", "lonh"), "kg m-2" if density else "m"
    height = 0.1 * WAVES
    thickness = column(10, 90, 400) * (1 + height[:, None] / 500) * (density or 1)
    data = xr.Dataset(coords={"lath": ("lath", LAT, NORTH), "lonh": ("lonh", LON, EAST)})
    data["Time"] = "Time", np.arange(PAST + 1.0), {"units": "days", "cartesian_axis": "T"}
    data["Layer"] = "Layer", [5.0, 55, 300], {"long_name": "Layer pseudo-depth, -z*", "units": "meter"}
    data["Temp"] = dims, column(20, 15, 8) + WAVES[:, None], {"long_name": "Potential Temperature", "units": "degC"}
    data["Salt"] = dims, np.full(thickness.shape, 35.0), {"long_name": "Salinity", "units": "PPT"}
    data["h"] = data["h2"] = dims, thickness, {"long_name": "Layer Thickness", "units": units}
    data["ave_ssh"] = ("Time", *dims[2:]), height, {"long_name": "Time average sea surface height", "units": "meter"}
    data["p_bot" if density else "sfc"] = data.ave_ssh.dims, thickness.sum(1) - 500 * (not density), {"units": units}
    history = data[["Temp", "h", "ave_ssh"]].isel(Time=slice(PAST))
    return data.isel(Time=[-1]), history.rename(Temp="thetao", h="thkcello", ave_ssh="SSH", lath="yh", lonh="xh")


WRF_ETA = np.array([1, 0.9, 0.7, 0.4])


def wrf_diagnose(data):
    """AL and P as calc_p_rho_phi finds them, from a restart's mass, geopotential and moist potential temperature."""
    mass = data.C1H.values[..., None, None] * (data.MU_2 + data.MUB).values[:, None] + data.C2H.values[..., None, None]
    volume = -np.diff((data.PH_2 + data.PHB).values, axis=1) / np.diff(WRF_ETA)[:, None, None] / mass
    return volume - data.ALB.values, 1e5 * (287 * (300 + data.THM_2.values) / (1e5 * volume)) ** 1.4 - data.PB.values


def wrf():
    """A wrfrst, in which the dynamics have two time levels, and a wrfout, which has no densities."""
    plane, waves = ("Time", "south_north", "west_east"), WAVES[:, None]
    box, faces = (("Time", level, *plane[1:]) for level in ("bottom_top", "bottom_top_stag"))
    data = xr.Dataset(attrs={"TITLE": " OUTPUT FROM WRF V4.6 MODEL", "MAP_PROJ": 6, "USE_THETA_M": 1})

    def add(name, dims, values, description, units):
        order = "".join("XYZ"[: len(dims) - 1]).ljust(3)
        attributes = {"FieldType": np.int32(104), "MemoryOrder": order, "description": description, "units": units}
        data[name] = dims, values, attributes | {"stagger": ""}

    theta, vapour = column(-10, -2, 12) + waves, column(6e-3, 4e-3, 1e-3) * (1 + 0.1 * waves)
    add("T", box, theta, "perturbation potential temperature theta-t0", "K")
    add("THM_2", box, (300 + theta) * (1 + 461.6 / 287 * vapour) - 300, "pert moist pot temp", "K")
    add("QVAPOR", box, vapour, "Water vapor mixing ratio", "kg kg-1")
    wind = np.pad(column(5, 10, 20) + 2 * waves, [(0, 0), (0, 0), (0, 0), (0, 1)], "edge")
    add("U_2", (*box[:3], "west_east_stag"), wind, "x-wind component", "m s-1")
    add("U10", plane, 3 + WAVES, "U at 10 M", "m s-1")
    add("T2", plane, 288 + WAVES, "TEMP at 2 M", "K")
    add("MU_2", plane, 100 * WAVES, "perturbation dry air mass in column", "Pa")
    add("MUB", plane, 95_000 + 0 * WAVES, "base state dry air mass in column", "Pa")
    add("PH_2", faces, column(0, 20, 60, 150) * waves, "perturbation geopotential", "m2 s-2")
    add("PHB", faces, column(0, 8400, 27_500, 66_000) + 0 * waves, "base-state geopotential", "m2 s-2")
    add("PB", box, column(95_000, 81_000, 57_000) + 0 * waves, "BASE STATE PRESSURE ", "Pa")
    add("ALB", box, column(0.88, 1.0, 1.35) + 0 * waves, "inverse base density", "m3 kg-1")
    add("C1H", box[:2], np.tile([1.2, 1.1, 0.7], (PAST + 1, 1)), "half levels, c1h = d bf / d eta", "Dimensionless")
    add("C2H", box[:2], (1 - data.C1H.values) * 95_000, "half levels, c2h = (1-c1h)*(p0-pt)", "Pa")
    add("HGT", plane, 0 * WAVES, "Terrain Height", "m")
    add("RAINNC", plane, np.exp(WAVES).cumsum(0), "ACCUMULATED TOTAL GRID SCALE PRECIPITATION", "mm")
    add("SFROFF", plane, np.exp(WAVES), "SURFACE RUNOFF", "mm")  # of runs that each began a day before
    add("XLAT", plane, LATS + 0 * WAVES, "LATITUDE, SOUTH IS NEGATIVE", "degree_north")
    add("XLONG", plane, LONS + 0 * WAVES, "LONGITUDE, WEST IS NEGATIVE", "degree_east")
    volume, pressure = wrf_diagnose(data)
    add("AL", box, volume, "inverse perturbation density", "m3 kg-1")
    add("P", box, pressure, "perturbation pressure", "Pa")
    data["Times"] = "Time", np.array([f"2020-01-{day + 1:02}_00:00:00" for day in range(PAST + 1)], "S19")
    data = data.set_coords(["XLAT", "XLONG"])
    levelled = [name for name in data if name.endswith("_2")]
    restart = data.isel(Time=[-1])
    history = data.isel(Time=slice(PAST)).drop_vars(["AL", "ALB"]).rename({name: name[:-2] for name in levelled})
    return restart.assign({f"{name[:-1]}1": restart[name] for name in levelled}), history


def cice():
    """A restart has no positions and no time axis. Icepack keeps the tracers of an empty category at zero."""
    area = np.clip(LATS - 60.3 + 0.15 * WAVES[:, None], 0, 0.9) * column(0.6, 0.4)
    icy = area > 0
    fields = {"aicen": area, "vicen": area * column(0.4, 1.1), "vsnon": 0.1 * area, "Tsfcn": np.where(icy, -12, -1.8)}
    fields |= {"qice001": -3.1e8 * icy, "qice002": -3e8 * icy, "sice001": 5.0 * icy, "qsno001": -1.17e8 * icy}
    states = xr.Dataset({name: (("time", "ncat", "nj", "ni"), values) for name, values in fields.items()})
    restart = states.isel(time=-1).assign_attrs(istep1=300, myear=2020, mmonth=1, mday=13, msec=43_200)
    history = states.isel(time=slice(PAST)).rename(ncat="nc").assign_coords(time=DAYS)
    history = history.assign_coords(TLAT=(("nj", "ni"), LATS, NORTH), TLON=(("nj", "ni"), LONS, EAST))
    return restart, history.assign(tmask=(("nj", "ni"), np.ones(LATS.shape)))
