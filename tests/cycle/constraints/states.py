"""Small ensembles on one grid, and their analyses."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

import pcanen

LAT, LON = np.arange(50.0, 60.0), np.arange(0.0, 14.0)
SHAPE = (len(LAT), len(LON))
MEMBERS = 16


def smooth(seed, *leading):
    """Fields of unit variance."""
    noise = np.random.default_rng(seed).standard_normal((*leading, *SHAPE))
    noise = gaussian_filter(noise, 2, mode="wrap", axes=(-2, -1))
    return noise / noise.std()


def state(depths=None, **variables):
    """Each variable is its values, or those with their attributes. Levels are `depths`, or else categories."""
    coordinates = {"lat": ("lat", LAT, {"units": "degrees_north"}), "lon": ("lon", LON, {"units": "degrees_east"})}
    if depths is not None:
        coordinates["depth"] = ("depth", np.array(depths, float), {"units": "m", "positive": "down"})
    dataset = xr.Dataset(coords=coordinates)
    for name, given in variables.items():
        values, attributes = given if isinstance(given, tuple) else (given, {})
        dims = ("ncat" if depths is None else "depth", "lat", "lon")[-np.ndim(values) :]
        dataset[name] = (dims, np.array(values), attributes)
    return dataset


def observe(field, error, count=50):
    rows = field.to_dataframe("value").reset_index().sample(count, random_state=0)
    return rows.assign(variable=field.name, error_sd=error)


def library_of(states):
    return xr.concat(states, pd.Index(pd.date_range("2020-01-01", periods=len(states)), name="time"))


def analyse(forecast, rows, library=None, constraints=None, **settings):
    """With no checks or estimates, so that the update alone decides the increment."""
    settings = {
        "radius": 500,
        "vertical_radius": None,
        "outlier_threshold": None,
        "sampling_correction": False,
    } | settings
    if constraints is not None:
        settings["layout"] = {"constraints": constraints}
    settings |= {"inflation": 1} if library is None else {"spread": 1.0}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcanen.PcanenWarning)
        return pcanen.analyze(forecast, rows, library, "esrf" if library is None else "enoi", **settings)


def unrepaired(forecast, rows, library=None, **settings):
    return analyse(forecast, rows, library, {"learn": False}, **settings)


def values_of(members, name):
    members = members.members.values() if hasattr(members, "summary") else members
    return np.array([member[name].values for member in members])


def repairs_of(result):
    return {(repair["kind"], repair["variable"]): repair for repair in result.summary["repairs"]}
