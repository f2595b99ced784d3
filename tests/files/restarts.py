"""Small made-up restarts and their histories, and the analysis of one in a form that is easy to compare."""

import h5py
import numpy as np
import pandas as pd
import xarray as xr

import pcanen

from .model_files import COLUMNS, ROWS, regular, shaken, slope

ROW = pd.DataFrame({"lat": [1.2], "lon": [10.05], "error_sd": [0.1]})


def analyse(forecast, library, variable="temp", layout=None, rows=ROW, **settings):
    """EnOI with one observation that is 1 above the forecast of `slope`."""
    level = rows.get("depth", rows.get("height", 0.0))
    table = rows.assign(variable=variable, value=slope(rows.lat, rows.lon, level) + 1)
    return pcanen.analyze(forecast, table, library, "enoi", radius=25, spread=1.0, layout=layout, **settings)


def plain_sea():
    """A forecast that needs no layout, its library, and the increment that `analyse` gives it."""
    forecast = regular()
    library = shaken(forecast, ["temp"])
    increment = analyse(forecast, library).increment.temp.values[0]
    assert increment.max() > 0.9
    return forecast, library, increment


def change(before, after, name):
    return after[name].values - before[name].values


def veros(folder, cyclic=True):
    """A restart in plain HDF5, whose current time level is the second, and snapshots with a mask for its zeros."""
    axes = {"xt": 10 + 0.05 * np.arange(COLUMNS), "yt": 1 + 0.05 * np.arange(ROWS)}
    snapshot = xr.Dataset(attrs={"veros_version": "1.7.0"})
    for name, values in axes.items():
        units = {"units": "degrees_east" if name == "xt" else "degrees_north"}
        snapshot.coords[name] = name, values, units
        snapshot.coords[f"{name[0]}u"] = f"{name[0]}u", values + 0.025, units
    snapshot.coords["zt"] = "zt", [-150.0, -50, -5], {"units": "m", "positive": "up"}
    temp = slope(axes["yt"][:, None], axes["xt"], -snapshot.zt.values[:, None, None])
    temp[:, 7:, 5:7] = np.nan
    snapshot["temp"] = ("Time", "zt", "yt", "xt"), temp[None], {"units": "deg C"}
    snapshot["rho"] = snapshot.temp.drop_attrs(deep=False) + 1000
    snapshot["psi"] = ("Time", "yu", "xu"), temp[None, -1], {"units": "m^3/s"}
    shaken(snapshot, ["temp", "rho", "psi"]).to_netcdf(folder / "snapshot.nc")

    with h5py.File(folder / "restart.h5", "w") as file:
        for name, wall in (("temp", 0), ("rho", 0), ("psi", 7)):
            values = np.nan_to_num(snapshot[name].values[0].T)
            levels = np.stack([values * factor for factor in (0.99, 1, 1.01)], axis=-1)
            others = [(0, 0)] * (levels.ndim - 2)
            levels = np.pad(levels, [(2, 2), (0, 0), *others], "wrap" if cyclic else "constant")
            file[f"core/{name}"] = np.pad(levels, [(0, 0), (2, 2), *others], constant_values=wall)
        for name, value in {"taum1": 0, "tau": 1, "taup1": 2, "time": 86400.0}.items():
            file[f"core/{name}"] = value
        file["energy/nitts"] = 3
    return folder / "restart.h5", folder / "snapshot.nc"


def hdf5_contents(path):
    contents = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, item: contents.update({name: item[()]} if isinstance(item, h5py.Dataset) else {}))
    return contents
