"""One analysis of forecasts in files or xarray objects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from pcanen.cycle.offline import outputs
from pcanen.cycle.offline.carried import Carried
from pcanen.cycle.offline.day import run
from pcanen.cycle.offline.request import Request, method_settings, name_input
from pcanen.files.netcdf import closing_files
from pcanen.files.tables.sources import input_paths
from pcanen.support.folders import Folder
from pcanen.support.storage import PathLike


@dataclass(frozen=True, eq=False)
class Analyzed:
    """What `analyze` returns, and takes the next day as `previous`.

    Attributes:
        analysis: the forecast's dataset with the analysed variables replaced; of several members, their mean.
        increment, spread: analysis minus forecast, and the analysis ensemble's deviation, for those variables.
        observations: the table given, with `innovation`, `residual`, `flag`, `forecast_sd` and `error_used` added.
        summary: counts, scores by variable, diagnostics, settings and versions.
        members: for an ensemble, each file's analysis by the file's name.
        files: the same for an ensemble, and also for one state that is split over files.
        smoothed: with `smooth`, the earlier analyses as they now are, by `time`, each variable with its `_spread`.
    """

    analysis: xr.Dataset
    increment: xr.Dataset
    spread: xr.Dataset
    observations: pd.DataFrame
    summary: dict[str, Any]
    members: dict[str, xr.Dataset]
    files: dict[str, xr.Dataset]
    smoothed: xr.Dataset | None
    carried: Carried = field(repr=False)


@closing_files()
def analyze(
    forecast: Any,
    observations: Any,
    library: Any = None,
    method: str = "auto",
    *,
    forcing: Any = None,
    layout: PathLike | Mapping[str, Any] | None = None,
    variables: Sequence[str] | None = None,
    periodic: Sequence[str] | None = None,
    decimal: str | None = None,
    error_sd: float | Mapping[str, float] | None = None,
    window: str | timedelta | None = None,
    bounds: Mapping[str, Sequence[float | None]] | None = None,
    transform: Mapping[str, str | None] | None = None,
    previous: PathLike | Analyzed | None = None,
    smooth: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    overwrite: bool = False,
    increment: bool = False,
    figures: bool = True,
    **settings: Any,
) -> Analyzed:
    """Analyse the gridded variables that `forecast` and `library` share. Other keywords are `method.*` settings.

    Args:
        forecast: an xarray object or a NetCDF path. For `esrf` and `hybrid`, an ensemble: a glob, a list, or
            one with a member dimension.
        observations: a table or a producer's file: a path, a glob, a DataFrame or a Dataset. Or observation types
            by name, in a YAML file or as in {"sla": {"files": path, "value": "adt", "observes": "zos"}}. Or a list
            of those. Or `pcanen.Observations`, on the analysed variables in alphabetical order.
        library: past states, as an xarray object, a path, a glob or a list.
        method: a preset's name. "auto" takes that of `previous`, or the one that a given `network` is for. Otherwise
            it is `enoi` for one forecast, and for several `hybrid` with a library, and `esrf` without.
            Without a `network`, pcanenoi and emulated first train one on the library.
        forcing: the fields that drove the forecast, as files or an xarray object, for an emulator that needs them.
        layout: how the model's files hold its state: a shipped layout's name, a YAML file, or a mapping.
        variables: which to analyse, if not all.
        periodic: the dimensions that wrap, if not just longitudes that go right round.
        decimal: "point" or "comma", for a CSV file whose numbers could be read either way.
        error_sd: gives the observations' errors, or floors them: a number, or one for each variable.
        window: rows further than this from the forecast's time are left out, as in "12h". By default it is half
            a cycle, and "inf" keeps every row.
        bounds: where variables must stay, as in {"aice": (0, 1)}.
        transform: the variables to analyse in logarithms, as in {"chl": "log"}.
        previous: the last analysis, or its folder. Members, spread, radius and weights carry on from it.
        smooth: how many earlier analyses today's observations correct too. It needs `emulated`, `hybrid` or `esrf`.
        workers, scheduler: run on a new local Dask cluster, or on the one at an address. With neither, the
            current Dask client is used, if there is one.
        out: a folder for the files that `pcanen analyze` writes. `overwrite` replaces an earlier result.
        increment: whether `out` gets `increment.nc`, in the forecast's layout.
        figures: whether `out` gets the map `increment.png`. Without it, Matplotlib is not imported.

    >>> import xarray as xr
    >>> waves = np.sin(np.arange(40) / 5 + np.random.default_rng(0).uniform(0, 7, (31, 1)))
    >>> states = xr.Dataset({"h": (("time", "x"), waves)}, {"x": np.arange(40.0)})
    >>> table = states.h[30, ::2].to_dataframe("value").reset_index()
    >>> forecast, library = states.isel(time=0), states.isel(time=slice(1, 30))
    >>> result = pcanen.analyze(forecast, table, library, error_sd=0.05, radius=10)
    >>> print(abs(result.analysis.h - waves[30]).values.max() < 0.1)
    True
    """
    request = Request(
        forecast=forecast,
        observations=observations,
        library=library,
        forcing=forcing,
        method=method_settings(method, settings),
        training=None,
        layout=layout,
        variables=variables,
        periodic=periodic,
        decimal=decimal,
        error_sd=error_sd,
        window=window,
        bounds=bounds,
        transform=transform,
        previous=previous,
        smooth=smooth,
        workers=workers,
        scheduler=scheduler,
        seed=seed,
    )
    if out is None:
        outcome = run(request)
    else:
        inputs = (forecast, input_paths(observations), library, forcing, request.method.get("network"))
        with Folder(Path(out), "analyze", _recorded(request), overwrite, inputs) as folder:
            outcome = run(request, folder)
            outputs.write_folder(outcome, folder, figures=figures, increment=increment)

    files = outputs.file_datasets(outcome)
    return Analyzed(
        analysis=outputs.analysis_dataset(outcome),
        increment=outputs.statistic_dataset(outcome, outcome.increment),
        spread=outputs.statistic_dataset(outcome, outcome.spread),
        observations=outcome.table.astype({"flag": str}),
        summary=outcome.summary,
        members=files if outcome.forecasts.ensemble else {},
        files=files,
        smoothed=outputs.smoothed(outcome),
        carried=outcome.carried,
    )


def _recorded(request: Request) -> dict[str, Any]:
    """The request as a folder records it."""
    settings = {
        key: setting for key, setting in vars(request).items() if key not in ("training", "workers", "scheduler")
    }
    return settings | {
        key: name_input(settings[key]) for key in ("forecast", "observations", "library", "forcing", "previous")
    }
