"""One analysis of a forecast in a file or an xarray object."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pcanen import settings as configs
from pcanen.errors import PcanenError, one_of, warn
from pcanen.experiments.results import versions
from pcanen.experiments.scores import root_mean_square
from pcanen.files.layout import Layout, gridded
from pcanen.files.library import Archive
from pcanen.files.netcdf import describe, open_dataset
from pcanen.files.observations import read_observations
from pcanen.geometry.grid import Grid
from pcanen.geometry.observations import Flag, Observations, place
from pcanen.library import Library
from pcanen.methods.presets import LIBRARY_SOURCES, from_settings
from pcanen.networks.network import Network
from pcanen.sources.protocol import Analysis
from pcanen.streams import Stream, generator

_RADIUS_CELLS = 6


@dataclass(frozen=True, eq=False)
class Analyzed:
    """What `analyze` returns.

    Attributes:
        analysis: the forecast's dataset with the analysed variables replaced.
        increment, spread: analysis minus forecast, and the analysis ensemble's deviation, for those variables.
        observations: the table given, with `innovation`, `residual` and `flag` added.
        summary: counts, scores by variable, settings and versions.
    """

    analysis: xr.Dataset
    increment: xr.Dataset
    spread: xr.Dataset
    observations: pd.DataFrame
    summary: dict[str, Any]


def analyze(
    forecast: Any,
    observations: Any,
    library: Any = None,
    method: str = "pcanenoi",
    *,
    variables: Sequence[str] | None = None,
    periodic: Sequence[str] | None = None,
    decimal: str | None = None,
    seed: int = 0,
    **settings: Any,
) -> Analyzed:
    """Analyse the gridded variables that `forecast` and `library` share. Other keywords are `method.*` settings.

    Args:
        forecast: one state, as an xarray object or a NetCDF path.
        observations: a CSV or NetCDF path, a DataFrame or a Dataset, with the grid's coordinates, `value`,
            `error_sd`, and `variable` if there are several.
        library: past states, as an xarray object, a path or a glob.
        method: enoi, anenoi or pcanenoi. Without a `network`, pcanenoi first trains one on the library.
        variables: which to analyse, if not all.
        periodic: the dimensions that wrap, if not just longitudes that go right round.
        decimal: "point" or "comma", for a CSV file whose numbers could be read either way.
    """
    from pcanen.experiments.train import train

    chosen = configs.load("method", method, {})
    defaults = {key: value for key, value in configs.verbatim("analyze")["method"].items() if key in chosen}
    chosen = configs.load("method", method, defaults | settings)
    return run(
        forecast,
        observations,
        library,
        chosen,
        variables,
        periodic,
        decimal,
        seed,
        lambda own: train(library=own),
    )


def run(
    forecast: Any,
    observations: Any,
    library: Any,
    settings: Mapping[str, Any],
    variables: Sequence[str] | None,
    periodic: Sequence[str] | None,
    decimal: str | None,
    seed: int,
    train: Callable[[Library], Network],
) -> Analyzed:
    """`analyze`, with the method's settings in full. `train` makes a network if they name none."""
    settings, rng = dict(settings), generator(seed, Stream.MEMBERS, 0)
    one_of(
        "the method of one analysis",
        settings["name"],
        [name for name in configs.options("method") if name not in ("esrf", "learned")],
    )
    if library is None and (settings["name"] in LIBRARY_SOURCES or settings["network"] is None):
        raise PcanenError(f"{settings['name']} needs library, a file of past states on the forecast's grid")
    layout, state, grid, states = _open(forecast, library, variables, periodic, settings.get("network"))
    given, table = read_observations(observations, grid, layout.aliases, decimal)
    if settings["radius"] is None:
        settings["radius"] = float(f"{_RADIUS_CELLS * np.mean(grid.steps):.2g}")
    if states is not None and settings.get("network", "") is None:
        settings["network"] = train(states)
    method = from_settings(settings, grid, states)
    seasons = layout.seasons()
    analysis = method._analyze(
        grid.state(layout.owner, state)[None], given, rng, None, None if seasons is None else seasons[0]
    )

    table, scores = _diagnosed(table, given, analysis, grid)
    counts = {flag.name.lower(): int(np.sum(analysis.flags == flag)) for flag in Flag}
    if 0 < counts["used"] < len(given) / 2:
        warn(f"only {counts['used']} of {len(given)} observations were used; see their flags")
    summary = {"observations": {"total": len(given), **counts}, "variables": scores}
    summary |= {"settings": {"method": method.settings, "seed": seed}, "versions": versions()}

    def field(values: NDArray[Any]) -> xr.Dataset:
        return layout.write(np.nan_to_num(values))[layout.variables].where(layout.dataset[layout.variables].notnull())

    result = layout.write(grid.restore(analysis.mean))
    return Analyzed(result, field(analysis.mean - analysis.forecast), field(analysis.spread), table, summary)


def _open(
    forecast: Any, library: Any, variables: Sequence[str] | None, periodic: Sequence[str] | None, network: Any
) -> tuple[Layout, NDArray[Any], Grid, Library | None]:
    """The forecast's layout and state, and the grid and library on the cells that both have."""
    dataset = open_dataset(forecast, "forecast")
    variables = [variables] if isinstance(variables, str) else variables
    archive = None if library is None else Archive(library, variables, among=gridded(dataset))
    if archive is not None:
        variables = archive.layouts[0].variables
    elif variables is None:
        trained = {layer[0] for layer in Network.load(network).normalisation["layers"] or ()}
        variables = [name for name in gridded(dataset) if name in trained] or gridded(dataset)
    layout = Layout(dataset, variables, describe(forecast, "forecast"))
    if layout.count > 1:
        raise PcanenError(f"{layout.owner} holds {layout.count} states along {layout.records[0]}; select one")
    state = layout.read(np.zeros(1, np.intp))[0]
    if np.isnan(state).all():
        raise PcanenError(f"{layout.owner} is missing everywhere; check the file")
    if archive is None:
        return layout, state, layout.grid(np.isnan(state), periodic), None
    layout.check_same(archive.layouts[0])
    if moving := [
        name for name in archive.skipped if set(archive.layouts[0].records) & set(archive.layouts[0].dataset[name].dims)
    ]:
        warn(f"{', '.join(moving)} is not on the grid of {layout.variables[0]} and is left as forecast")
    states = archive.library(periodic, np.isnan(state))
    if states.grid.mask is not None and (lost := int(np.sum(states.grid.mask & ~np.isnan(state)))):
        warn(f"{lost} cells are missing in some state of {states.name}, and are left as forecast")
    return layout, state, states.grid, states


def _diagnosed(
    table: pd.DataFrame, observations: Observations, analysis: Analysis, grid: Grid
) -> tuple[pd.DataFrame, dict[str, dict[str, Any]]]:
    """The table with what became of each row, and each variable's scores."""
    sites = place(observations, grid)[0]
    used, placed = analysis.flags == Flag.USED, np.isin(analysis.flags, (Flag.USED, Flag.OUTLIER))
    added: dict[str, Any] = {
        name: np.where(placed, observations.values - sites.observe(state.ravel()), np.nan)
        for name, state in (("innovation", analysis.forecast), ("residual", analysis.mean))
    }
    scores: dict[str, dict[str, Any]] = {}
    for number, (name, layers) in enumerate(grid.variables.items()):
        own = used & (sites.variables == number)
        cells = np.ones(grid.shape, bool)[layers] if grid.mask is None else ~grid.mask[layers]
        fields = {
            "increment": (analysis.mean - analysis.forecast)[layers][cells],
            "spread": analysis.spread[layers][cells],
        }
        samples = {key: values[own] for key, values in added.items()} | fields
        scores[name] = {"observations_used": int(own.sum())}
        scores[name] |= {
            f"{key}_rms": root_mean_square(values) if values.size else None for key, values in samples.items()
        }
    added["flag"] = [Flag(flag).name.lower() for flag in analysis.flags]
    return table.rename(columns={name: f"input_{name}" for name in added}).assign(**added), scores
