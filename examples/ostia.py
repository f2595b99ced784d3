"""From an archive to an analysis, on real sea-surface temperatures. docs/tutorial.md walks through it.

The data are the Met Office's OSTIA monthly means along the equator, from the iris-sample-data package.
"""

from pathlib import Path

import iris_sample_data
import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

import pcanen

OUT = Path("runs/ostia")
NAME = "surface_temperature"


def write_inputs() -> xr.DataArray:
    """The three files that a user would bring. Returns the true field, NaN wherever it was observed."""
    archive = xr.load_dataset(Path(iris_sample_data.path) / "ostia_monthly.nc")[[NAME]].reset_coords(drop=True)
    truth = archive[NAME].isel(time=-4)
    OUT.mkdir(parents=True, exist_ok=True)
    archive.isel(time=slice(0, 48)).to_netcdf(OUT / "library.nc")
    archive.isel(time=[-5]).assign_coords(time=[truth.time.values]).to_netcdf(OUT / "forecast.nc")  # persistence

    table = truth.to_dataframe("value").dropna().sample(300, random_state=0)[["value"]]
    table["value"] += np.random.default_rng(0).normal(0, 0.2, len(table))
    table.assign(error_sd=0.2).to_csv(OUT / "observations.csv", float_format="%.4f")
    return truth.where(table["value"].to_xarray().reindex_like(truth).isnull())


def draw(fields: dict[str, xr.DataArray], path: Path) -> None:
    figure = Figure((10, 1.3 * len(fields)), layout="constrained")
    axes = figure.subplots(len(fields), sharex=True, sharey=True)
    colours = colormaps["RdBu_r"].with_extremes(bad="0.8")
    for panel, (title, field) in zip(axes, fields.items(), strict=True):
        mesh = panel.pcolormesh(field.longitude, field.latitude, field, cmap=colours, vmin=-2.5, vmax=2.5)
        panel.set_title(title, loc="left", size=10)
    axes[-1].set(xlabel="longitude", ylabel="latitude")
    figure.colorbar(mesh, ax=axes, label="K")
    figure.savefig(path, dpi=100)


def main() -> None:
    withheld = write_inputs()
    files = OUT / "forecast.nc", OUT / "observations.csv", OUT / "library.nc"
    network = OUT / "network/network.safetensors"
    if not network.exists():
        pcanen.train("conv_vae", library=OUT / "library.nc", out=network.parent)

    forecast = xr.load_dataset(files[0])[NAME].squeeze(drop=True)
    states = {"forecast": forecast}
    for method, settings in {"enoi": {}, "pcanenoi": {"network": network}}.items():
        result = pcanen.analyze(*files, method=method, members=40, **settings)
        states[method] = result.analysis[NAME].squeeze(drop=True)
    for name, state in states.items():
        print(f"{name}: RMS error {np.sqrt(((state - withheld) ** 2).mean()):.3f} K on the withheld cells")

    errors = {f"Error of {name}": state - withheld for name, state in states.items()}
    draw(errors | {"Increment of pcanenoi": states["pcanenoi"] - forecast}, OUT / "errors.png")
    print(f"The figure is {OUT / 'errors.png'}")


if __name__ == "__main__":
    main()
