"""The inputs of .ci/smoke, and the check of its analyses."""

import sys

import numpy as np
import pandas as pd
import xarray as xr

OBSERVED = 11.0  # degrees Celsius everywhere, against a forecast of 10


def write() -> None:
    """A sea that warms and cools as a whole, and observations of it in other units."""
    rng = np.random.default_rng(0)
    values = 10 + rng.standard_normal((12, 1, 1)) + 0.01 * rng.standard_normal((12, 6, 8))
    coordinates = {"time": pd.date_range("2020-01-01", periods=12), "lat": np.arange(6.0), "lon": np.arange(8.0)}
    library = xr.Dataset({"temp": (("time", "lat", "lon"), values, {"units": "degC"})}, coordinates)
    library.to_zarr("library.zarr", consolidated=False)
    xr.full_like(library.isel(time=[-1]), 10.0).to_netcdf("forecast.nc")
    table = pd.DataFrame({"lat": rng.uniform(0, 5, 20), "lon": rng.uniform(0, 7, 20)})
    table.assign(**{"temp (K)": OBSERVED + 273.15, "error_sd": 0.1}).to_csv("observations.csv", index=False)


def check(folder: str) -> None:
    error = float(abs(xr.load_dataset(f"{folder}/analysis.nc").temp - OBSERVED).mean())
    if not error < 0.1:
        sys.exit(f"{folder}: the analysis is {error:.2f} K from the observations")


if __name__ == "__main__":
    {"write": write, "check": check}[sys.argv[1]](*sys.argv[2:])
