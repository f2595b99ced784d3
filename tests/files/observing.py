"""Small forecasts whose fields are known functions of position, and the reading of observations against them."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import xarray as xr

from pcanen.files.inputs import open_inputs
from pcanen.files.observations import read_observations
from pcanen.observations.flags import Flag
from pcanen.observations.operators.placing import place

LAT, LON = np.arange(30.0, 42), np.arange(-40.0, -26)
DEPTHS = np.array([5.0, 50, 200])
HERE = {"lat": [33.0, 35.5, 38.0], "lon": [-37.0, -33.5, -30.0]}


def plane(lat, lon):
    return 0.02 * (np.asarray(lat) - 30) + 0.01 * (np.asarray(lon) + 40)


def field(mean=0.0, units="", standard_name="", *, layered=False, **attributes):
    """`mean` plus `plane`, less 0.001 for each metre of depth if it is `layered`."""
    values, dims = mean + plane(LAT[:, None], LON), ("lat", "lon")
    if layered:
        values, dims = values - 0.001 * DEPTHS[:, None, None], ("depth", *dims)
    return dims, values, {"units": units, "standard_name": standard_name} | attributes


def forecast(**fields):
    dataset = xr.Dataset(fields, {"lat": LAT, "lon": LON})
    if "depth" in dataset.dims:
        dataset.coords["depth"] = "depth", DEPTHS, {"units": "m", "positive": "down"}
    return dataset.expand_dims(time=pd.to_datetime(["2020-02-10"]))


def library(state, size=0.1, count=16):
    """States about `state` whose mean is `state` less 0.05."""
    from scipy.ndimage import gaussian_filter

    noise = gaussian_filter(np.random.default_rng(0).normal(size=(count, len(LAT), len(LON))), (0, 2, 2), mode="wrap")
    noise = xr.DataArray((noise - noise.mean(axis=0)) * size / noise.std(), dims=("time", "lat", "lon"))
    with xr.set_options(keep_attrs=True):
        states = state.isel(time=0, drop=True) + noise - 0.05
    return states.transpose("time", ...).assign_coords(time=pd.date_range("2020-01-01", periods=count))


def points(**columns):
    """A NetCDF table at `HERE`. Each column is its values, or its values and attributes."""
    columns = {name: column if isinstance(column, tuple) else (column,) for name, column in (HERE | columns).items()}
    return xr.Dataset({name: ("obs", *column) for name, column in columns.items()})


def read(state, source, variables=None, **options):
    """What was read, with each row's flag in words and `background`, what the forecast gives for it."""
    inputs = open_inputs(state, variables=variables)
    table = read_observations(source, inputs.grid, inputs.file, **options)
    placed = place(table.observations, inputs.grid)
    return SimpleNamespace(
        **vars(table) | vars(table.observations) | {"flags": [Flag(flag).name.lower() for flag in placed.flags]},
        errors=np.sqrt(table.observations.variance),
        background=placed.operator(np.nan_to_num(inputs.states[-1]).ravel()),
    )


def suggested_type(error, **replacements):
    """The observation type that a refusal prints, read back as YAML."""
    import yaml

    (keys,) = yaml.safe_load(str(error).partition("such as ")[2]).values()
    return {"mine": keys | replacements}
