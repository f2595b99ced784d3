"""Cycling a method over a user's model and observations."""

import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pcanen.cycle.online.cycling import Calendar, check_pair, cycle, plan_stops
from pcanen.cycle.online.identity import Identity
from pcanen.cycle.online.journal import Journal
from pcanen.cycle.online.runs import align_smoothed, dataset, row, stack, typical_seconds
from pcanen.cycle.smoother import check_smooth
from pcanen.files.dates import seasons_of
from pcanen.files.forcing import open_forcing
from pcanen.methods.analysis import Analysis
from pcanen.methods.filters import ESRF
from pcanen.methods.method import Method
from pcanen.models.checked import Model, needs_date
from pcanen.observations.operators.placing import place
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import DivergenceError, PcanenError, floats, positive, require_memory, whole
from pcanen.support.folders import locking_out
from pcanen.support.provenance import provenance
from pcanen.support.storage import PathLike


@locking_out
def assimilate(
    model: Model,
    method: Method,
    initial: ArrayLike,
    observations: Iterable[Observations | None],
    dt: float = 0.2,
    seed: int = 0,
    *,
    dates: ArrayLike | None = None,
    forcing: Any = None,
    bounds: Mapping[str, Sequence[float | None]] | None = None,
    records: int | None = None,
    smooth: int = 0,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Assimilate one entry of `observations` a cycle, forecasting by `model(state, dt)` in between.

    Args:
        initial: the first cycle's forecast; an ensemble (forecasts, *shape) for the ESRF, and either for a hybrid.
        observations: None for a cycle that has none. Rows that are earlier than the first cycle meet `initial`.
        dates: each cycle's date. They give the season, and a model that has a parameter `date` gets that of its state.
        forcing: the fields that drive the model, as files or an xarray object, if its emulator was trained with them.
        bounds: where variables must stay, as in {"rain": (0, None)}, beyond what their names and the library show.
        records: for rows that have a `time` or a span: the number of even stops in a cycle, of which each row meets
            the nearest, or the mean of those in its span. By default the model stops at every time that rows give.
        smooth: how many later cycles correct each analysis. The result then has `smoothed` and `smoothed_spread`.
        out: a folder to stream to. The result is then `out/run.nc`, opened lazily, and the same call
            resumes a run that was stopped. `overwrite` starts afresh over an earlier result.

    Returns:
        `forecast`, `analysis` and the analysis `spread` by cycle, and the counts of observations used and skipped.
        Also what the method chose: `radius`, `vertical_radius`, `inflation`, `additive_inflation` and `weight`.
        The `innovation_mean` and `innovation_rms` are by `variable`, and `innovation_ratio` is near 1 if all is well.

    >>> rng = np.random.default_rng(0)
    >>> method = pcanen.preset("esrf", pcanen.Grid(20, periodic=True), members=10, radius=3)
    >>> cycles = [pcanen.Observations([4], [1.0], 0.01), pcanen.Observations([9], [0.5], 0.01)]
    >>> run = pcanen.assimilate(lambda state, dt: np.roll(state, 1), method, rng.normal(size=(10, 20)), cycles)
    >>> run.analysis.shape
    (2, 20)
    """
    check_pair(model, method)
    grid, dt, seed = method.grid, positive("dt", dt), whole("seed", seed, 0)
    smooth = check_smooth(smooth, method.settings["name"], has_moved_members=method.moves_members)
    first = _first_forecasts(initial, method)
    cycles = _list_cycles(observations)
    records = None if records is None else whole("records", records)
    _check_observations(cycles, method, first, dt, records)
    seasons = None if dates is None else seasons_of(np.asarray(dates))
    if dates is not None and (seasons is None or seasons.shape != (len(cycles),)):
        raise PcanenError(f"dates must be {len(cycles)} dates, one for each cycle, as numpy.datetime64 or cftime")
    if dates is None and needs_date(model):
        raise PcanenError("the model takes a date; give dates, one for each cycle")
    calendar, driving = Calendar(dt, None if dates is None else np.asarray(dates)), open_forcing(forcing, grid)
    journal = None
    if out is None:
        require_memory(
            "keeping every cycle",
            (80.0 if smooth else 48.0) * len(cycles) * grid.size,
            "give out, a folder to stream to",
        )
    else:
        journal = Journal(
            Path(out), Identity(model, method, first, cycles, dt, seed, seasons, records, smooth), overwrite
        )
        method = journal.identity.method
    settings = {"method": method.settings, "dt": dt, "seed": seed} | ({"smooth": smooth} if smooth else {})
    rows: list[dict[str, Any]] = []
    seconds: list[float] = []
    analysis: Analysis | None = None

    def result(finished: bool) -> xr.Dataset:
        attrs = provenance(settings) | {"seed": seed, "forecasts_per_cycle": method.forecasts_per_cycle}
        attrs["seconds_per_cycle"] = typical_seconds(seconds)
        if journal:
            return journal.collect(grid, dt, attrs, finished=finished)
        align_smoothed(columns := stack(rows), analysis)
        return dataset(columns, grid, dt, attrs)

    try:
        resume = (journal.done, journal.last) if journal else (0, None)
        started = time.perf_counter()
        analyses = cycle(
            model,
            method,
            first,
            cycles,
            calendar,
            seed,
            forcing=driving,
            bounds=bounds,
            resume=resume,
            keep_members=False,
            records=records,
            smooth=smooth,
        )
        for analysis in analyses:
            seconds.append(time.perf_counter() - started)
            if journal:
                journal.add(row(analysis, grid), analysis)
            else:
                rows.append(row(analysis, grid))
            started = time.perf_counter()
    except DivergenceError as error:
        error.partial = result(finished=False)
        raise
    finally:
        if journal:
            journal.flush()
    return result(finished=True)


def _first_forecasts(initial: ArrayLike, method: Method) -> Floats:
    grid, count = method.grid, method.forecasts_per_cycle
    shape, ensemble = floats("initial", initial).shape, (count, *grid.shape)
    if shape != ensemble and not isinstance(method, ESRF):  # a hybrid's other members part its forecasts
        return np.repeat(grid.state("initial", initial)[None].astype(np.float64), count, axis=0)
    if shape != ensemble:
        raise PcanenError(f"initial has shape {shape} but the ESRF starts from an ensemble of shape {ensemble}")
    return grid.states("initial", initial).astype(np.float64)


def _list_cycles(observations: Any) -> Sequence[Observations | None]:
    cycles = list(observations) if isinstance(observations, Iterable) else []
    if not cycles or not all(isinstance(entry, Observations | None) for entry in cycles):
        raise PcanenError("observations must be a list with a pcanen.Observations, or None, for each cycle")
    return cycles


def _check_observations(
    cycles: Sequence[Observations | None], method: Method, first: Array, dt: float, records: int | None
) -> None:
    """Refuse a wrong time, type or operator of any cycle before the first is run. Each operator is tried once."""
    tried = set()
    for index, observations in enumerate(cycles):
        if observations is None:
            continue
        try:
            plan_stops(observations, dt, records)
            for name, obs_type in observations.types.items():
                obs_type.check(name, method.grid)
            for part in observations.parts or [observations]:
                if part.operator is not None and id(part.operator) not in tried:
                    tried.add(id(part.operator))
                    place(part, method.grid).operator(first[0].ravel())
        except PcanenError as error:
            raise PcanenError(f"cycle {index}: {error}") from None
