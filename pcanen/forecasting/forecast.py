"""`forecast`: one true forecast in, and its spread, quantiles and chances out."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from pcanen.cycle.offline.request import name_input
from pcanen.files.netcdf import closing_files, write_dataset
from pcanen.forecasting.long_run import open_long_run
from pcanen.forecasting.ride import ride_along
from pcanen.forecasting.statistics import Wanted, as_dataset, summarize
from pcanen.support.errors import require_memory
from pcanen.support.folders import Folder
from pcanen.support.provenance import provenance, versions
from pcanen.support.storage import PathLike


def forecast(
    forecast: Any,
    previous: Any,
    library: Any = None,
    *,
    forcing: Any = None,
    network: Any = None,
    quantiles: Sequence[float] = (0.1, 0.5, 0.9),
    thresholds: Mapping[str, float | Sequence[float]] | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    figures: bool = True,
) -> xr.Dataset:
    """The uncertainty of one run of the model from an analysis of `emulated`, whose members ride along it.

    Args:
        forecast: the run's states, with their times: an xarray object, a path, a glob or a list.
        previous: the analysis that it started from, or its folder. The method, the layout and the bounds are its own.
        library, network: by default those of the analysis. A folder cannot keep those that were objects in memory.
        forcing: the fields that drove the run, for an emulator that needs them.
        quantiles: which to give, each between 0 and 1.
        thresholds: by variable, the values whose chance of being passed is wanted, as in {"rain": [1, 10]}.
        out: a folder for `forecast.nc` and, with `figures`, its maps. `overwrite` replaces an earlier result.

    Returns:
        By valid `time`: each variable as it was forecast, `NAME_spread`, `NAME_quantile` along `quantile`, and the
        chance `NAME_above` along `NAME_threshold`. `forecast_reference_time` is the time of the analysis.

    >>> import pandas as pd, xarray as xr
    >>> waves = np.sin(np.arange(20) / 3 + np.random.default_rng(0).uniform(0, 7, (30, 1)))
    >>> states = xr.Dataset({"h": (("time", "x"), waves)}, {"time": np.arange(30.0), "x": np.arange(20.0)})
    >>> table = pd.DataFrame({"x": [5], "value": [0.5], "error_sd": [0.1]})
    >>> settings = {"method": "emulated", "network": lambda state: state / 2, "members": 10, "radius": 4}
    >>> day = pcanen.analyze(states.isel(time=[29]), table, states.isel(time=slice(29)), **settings)
    >>> run = xr.concat([(day.analysis / 2**lead).assign_coords(time=[29.0 + lead]) for lead in range(3)], "time")
    >>> pcanen.forecast(run, day).h_quantile.shape
    (3, 3, 20)
    """
    settings = {name: value for name, value in locals().items() if name not in ("out", "overwrite")}
    if out is None:
        return run(settings, None)
    recorded = {name: name_input(value) for name, value in settings.items() if name != "figures"}
    with Folder(Path(out), "forecast", recorded, overwrite, [forecast, library, forcing, network]) as folder:
        return run(settings, folder)


@closing_files()
def run(settings: Mapping[str, Any], folder: Folder | None) -> xr.Dataset:
    """`settings` has the arguments of `forecast`."""
    long_run = open_long_run(settings, folder)
    grid = long_run.method.grid
    wanted = Wanted.of(settings["quantiles"], settings["thresholds"], grid)
    size = 16.0 * len(long_run.records) * (3 + len(wanted.quantiles)) * grid.size
    require_memory("the forecast's statistics", size, "give fewer times or quantiles")

    leads = [summarize(state, members, wanted, long_run.rules) for state, members in ride_along(long_run)]
    dataset = as_dataset(leads, wanted, long_run).assign_attrs(provenance({"method": long_run.method.settings}))
    if folder is not None:
        path = folder.begin()
        write_dataset(path / "forecast.nc", dataset)
        if settings["figures"]:
            from pcanen.forecasting.figures import save_maps  # Matplotlib is slow to import

            save_maps(path / "maps", leads, wanted, long_run)
        folder.finish({"time": long_run.previous.clock.time, "leads": long_run.name_leads(), "versions": versions()})
    return dataset
