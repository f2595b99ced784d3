"""Real sea-surface temperatures for the first half of docs/tutorial.md. Run it in an empty folder.

python ostia.py inputs              writes library.nc, forecast.nc and observations.csv
python ostia.py score FOLDER ...    each analysis's error where nothing was observed, and the maps errors.png

The data are the Met Office's OSTIA monthly means along the equator, from the iris-sample-data package.
"""

import sys
from pathlib import Path

import iris_sample_data
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

NAME = "surface_temperature"
LIBRARY_MONTHS, TRUE_MONTH = 48, 50
OBSERVED_CELLS, ERROR = 300, 0.2


def load_months() -> xr.DataArray:
    return xr.load_dataset(Path(iris_sample_data.path) / "ostia_monthly.nc")[NAME].reset_coords(drop=True)


def pick_observed_cells(truth: xr.DataArray) -> pd.DataFrame:
    return truth.to_dataframe("value").dropna().sample(OBSERVED_CELLS, random_state=0)[["value"]]


def write_inputs(months: xr.DataArray) -> None:
    """The three files that a user would bring. The forecast is persistence: the month before, with the new date."""
    truth = months.isel(time=TRUE_MONTH)
    months.isel(time=slice(LIBRARY_MONTHS)).to_netcdf("library.nc")
    months.isel(time=[TRUE_MONTH - 1]).assign_coords(time=[truth.time.values]).to_netcdf("forecast.nc")

    table = pick_observed_cells(truth)
    table["value"] += np.random.default_rng(0).normal(0, ERROR, len(table))
    table.assign(error_sd=ERROR).to_csv("observations.csv", float_format="%.4f")


def score(months: xr.DataArray, folders: list[str]) -> None:
    truth = months.isel(time=TRUE_MONTH, drop=True)
    unobserved = pick_observed_cells(truth)["value"].to_xarray().reindex_like(truth).isnull()
    paths = {"forecast": "forecast.nc"} | {folder: f"{folder}/analysis.nc" for folder in folders}
    errors = {name: xr.load_dataset(path)[NAME].squeeze(drop=True) - truth for name, path in paths.items()}
    for name, error in errors.items():
        print(f"{name}: RMS error {np.sqrt((error.where(unobserved) ** 2).mean()):.2f} K")
    draw(errors).savefig("errors.png", dpi=100)


def draw(errors: dict[str, xr.DataArray]) -> Figure:
    figure = Figure((10, 0.4 + 1.2 * len(errors)), layout="constrained")
    axes = figure.subplots(len(errors), sharex=True, sharey=True, squeeze=False)[:, 0]
    colours = colormaps["RdBu_r"].with_extremes(bad="0.8")
    for panel, (name, error) in zip(axes, errors.items(), strict=True):
        mesh = panel.pcolormesh(error.longitude, error.latitude, error, cmap=colours, vmin=-2.5, vmax=2.5)
        panel.set_title(f"Error of {name}", loc="left", size=10)
    axes[-1].set(xlabel="longitude", ylabel="latitude")
    figure.colorbar(mesh, ax=axes, label="K")
    return figure


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["inputs"]:
            write_inputs(load_months())
        case ["score", *folders]:
            score(load_months(), folders)
        case _:
            sys.exit(__doc__)
