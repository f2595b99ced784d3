"""Small made-up files in the manner of ROMS, NEMO, MOM6 and WRF.

Every variable is `slope(lat, lon, z)` at its own points, so the right value at any position is known.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

from pcanen.files.inputs import open_inputs
from pcanen.observations.flags import Flag
from pcanen.observations.operators.placing import place
from pcanen.observations.table import Observations

ROWS, COLUMNS = 10, 12
TURN = 0.5  # radians from east to the x axis of the turned grids
NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}
DAY = pd.to_datetime(["2020-03-01"])


def slope(lat, lon, z=0.0):
    return 20 + 3 * (lat - 1) + 2 * (lon - 10) - z / 50


def turned(rows, columns):
    """Latitude and longitude at fractional indices of a grid near the equator."""
    return (
        1 + 0.05 * (rows * np.cos(TURN) + columns * np.sin(TURN)),
        10 + 0.05 * (columns * np.cos(TURN) - rows * np.sin(TURN)),
    )


def points(rows=ROWS, columns=COLUMNS, north=0.0, east=0.0):
    return turned(*np.meshgrid(np.arange(rows) + north, np.arange(columns) + east, indexing="ij"))


def island():
    land = np.zeros((ROWS, COLUMNS), bool)
    land[:3, :4] = True
    return land


def roms():
    """Vtransform 2 over a sloping floor, with a mask on rho points only and zeros on land."""
    s = (np.arange(4) - 3.5) / 4
    stretching = -(s**2)
    data = xr.Dataset(coords={"ocean_time": DAY})
    for kind, positions in {"rho": points(), "u": points(ROWS, 11, 0, 0.5), "v": points(9, COLUMNS, 0.5)}.items():
        (lat, lon), dims = positions, (f"eta_{kind}", f"xi_{kind}")
        data.coords[f"lat_{kind}"], data.coords[f"lon_{kind}"] = (dims, lat, NORTH), (dims, lon, EAST)
        floor = 200 + 100 * (lon - 10)
        fraction = (20 * s[:, None, None] + floor * stretching[:, None, None]) / (20 + floor)
        depth = -(0.5 + floor) * fraction
        land = {"rho": island(), "u": island()[:, :-1], "v": island()[:-1]}[kind]
        name, units = ("temp", "Celsius") if kind == "rho" else (kind, "meter second-1")
        data[name] = ("ocean_time", "s_rho", *dims), np.where(land, 0, slope(lat, lon, depth))[None], {"units": units}
        if kind == "rho":
            data["h"] = dims, floor, {"long_name": "bathymetry at RHO-points"}
            data["zeta"] = ("ocean_time", *dims), np.where(land, 0, 0.5)[None], {"units": "meter"}
            data["mask_rho"], data["angle"] = (dims, 1.0 * ~land), (dims, np.full(lat.shape, TURN))
    terms = "s: s_rho C: Cs_r eta: zeta depth: h depth_c: hc"
    data.coords["s_rho"] = "s_rho", s, {"standard_name": "ocean_s_coordinate_g2", "formula_terms": terms}
    return data.assign(Cs_r=("s_rho", stretching), hc=20.0, Vtransform=2, ntimes=720)


def nemo():
    """A restart, with no attributes: u and v have the dimensions and the coordinates of T points, and land is zero."""
    depth, (lat, lon) = np.array([5.0, 50, 150]), points()
    data = xr.Dataset({"nav_lat": (("y", "x"), lat), "nav_lon": (("y", "x"), lon), "nav_lev": ("z", depth)})
    for name, positions in {"tn": (lat, lon), "un": points(east=0.5), "vn": points(north=0.5)}.items():
        data[name] = ("t", "z", "y", "x"), np.where(island(), 0, slope(*positions, depth[:, None, None]))[None]
    return data.assign(time_counter=("t", [0.0]), kt=480.0)


def mom6():
    """A symmetric restart on latitude and longitude, whose u and v have one more column and row."""
    lat, lon, depth = 1 + 0.05 * np.arange(ROWS), 10 + 0.05 * np.arange(COLUMNS), np.array([5.0, 50, 150])
    layer = {"long_name": "Layer pseudo-depth, -z*", "units": "meter", "cartesian_axis": "Z", "positive": "up"}
    data = xr.Dataset(coords={"Layer": ("Layer", depth, layer), "Time": ("Time", [30.0], {"units": "days"})})
    for name, values, units in (("lat", lat, NORTH), ("lon", lon, EAST)):
        data.coords[f"{name}h"] = f"{name}h", values, units
        data.coords[f"{name}q"] = f"{name}q", np.append(values, values[-1] + 0.05) - 0.025, units
    for name, (y, x) in {"Temp": ("lath", "lonh"), "u": ("lath", "lonq"), "v": ("latq", "lonh")}.items():
        values = slope(data[y].values[:, None], data[x].values, depth[:, None, None])
        data[name] = ("Time", "Layer", y, x), values[None], {"checksum": "9F2A"}
    return data


def wrf(times=1, drift=0.0):
    """Times as characters, coordinates with a time axis, and levels over a hill. The nest moves `drift` rows a time."""
    frames = []
    for time in range(times):
        frame, north = xr.Dataset(attrs={"MAP_PROJ": 1}), drift * time
        sites = {"": points(north=north), "_U": points(ROWS, 13, north, -0.5), "_V": points(11, COLUMNS, north - 0.5)}
        for kind, (lat, lon) in sites.items():
            dims = ("south_north" + "_stag" * (kind == "_V"), "west_east" + "_stag" * (kind == "_U"))
            frame[f"XLAT{kind}"], frame[f"XLONG{kind}"] = (dims, lat, NORTH), (dims, lon, EAST)
            faces = 300 * (lat - 1) + np.array([0, 100, 400, 1000])[:, None, None]
            heights = (faces[1:] + faces[:-1]) / 2
            frame[kind[1:] or "T"] = (
                ("bottom_top", *dims),
                slope(lat, lon, heights),
                {"units": "m s-1" if kind else "K"},
            )
            if not kind:
                frame["PH"] = ("bottom_top_stag", *dims), 0.1 * 9.81 * faces
                frame["PHB"] = ("bottom_top_stag", *dims), 0.9 * 9.81 * faces
                frame["PB"], frame["P"] = (("bottom_top", *dims), 1e5 - 11 * heights), (("bottom_top", *dims), heights)
                frame["HGT"] = dims, faces[0], {"description": "Terrain Height"}
                frame["MAPFAC_M"], frame["LANDMASK"] = (dims, 1 + 0 * lat), (dims, 1.0 * island())
        frames.append(frame.assign(Times=np.bytes_(f"2020-03-01_{3 * time:02}:00:00")))
    return xr.concat(frames, "Time", data_vars="all")


def regular(levels=None, lat=None, lon=None):
    """`temp` on latitude and longitude, and on `levels`, a coordinate as (name, values, attributes)."""
    lat = 1 + 0.05 * np.arange(ROWS) if lat is None else lat
    lon = 10 + 0.05 * np.arange(COLUMNS) if lon is None else lon
    data = xr.Dataset(coords={"time": DAY, "lat": ("lat", lat, NORTH), "lon": ("lon", lon, EAST)})
    if levels is None:
        return data.assign(temp=(("time", "lat", "lon"), slope(lat[:, None], lon)[None], {"units": "degC"}))
    values = slope(lat[:, None], lon, np.array(levels[1], float)[:, None, None])
    data = data.assign_coords({levels[0]: levels})
    return data.assign(temp=(("time", levels[0], "lat", "lon"), values[None], {"units": "degC"}))


def shaken(forecast, names, count=12, seed=0):
    """A daily library: smooth perturbations of the last state's `names`, whose zeros stay zero."""
    rng, time = np.random.default_rng(seed), forecast[names[0]].dims[0]
    library = forecast.isel({time: np.full(count, -1)}).drop_vars("Times", errors="ignore")
    library = library.assign_coords({time: pd.date_range("2020-01-01", periods=count)})
    waves = gaussian_filter(rng.standard_normal((count, ROWS + 1, COLUMNS + 1)), (0, 3, 3), mode="wrap")
    for name in names:
        values = library[name].values
        wave = waves[:, : values.shape[-2], : values.shape[-1]] / waves.std()
        wave = wave.reshape(count, *[1] * (values.ndim - 3), *wave.shape[1:])
        library[name] = library[name].copy(data=np.where(values == 0, 0, values + wave))
    return library


def seen(forecast, library=None, variable=None, direction=None, record=-1, **coordinates):
    """The forecast's values at some positions, with NaN for those not used, and their flags by name."""
    inputs = open_inputs(forecast, library)
    grid, count = inputs.grid_at(record), max(map(np.size, coordinates.values()))
    operator, _, flags, _ = place(Observations.at(coordinates, np.ones(count), 1, variable, direction=direction), grid)
    values = operator(grid.state("forecast", inputs.states[record]).ravel())
    return np.where(flags == Flag.USED, values, np.nan), [Flag(flag).name.lower() for flag in flags]
