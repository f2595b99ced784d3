"""Twin experiments: assimilating observations of a known truth (the paper's section 4.1.2)."""

import time
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pcanen.cycle.online.cycling import Calendar, check_pair, cycle
from pcanen.cycle.online.runs import dataset, row, stack, typical_seconds
from pcanen.geometry.grid import Grid
from pcanen.methods.method import Method
from pcanen.models.checked import Model
from pcanen.models.nature import first_forecasts, forecasts_near, nature_run
from pcanen.models.observing import Observe
from pcanen.models.scores import SCORES, Scorer
from pcanen.models.standard import experiment_of
from pcanen.support.arrays import Array, Indices
from pcanen.support.errors import DivergenceError, PcanenError, finite, positive, require_memory, whole
from pcanen.support.provenance import provenance
from pcanen.support.streams import Stream, generator

_PERTURBATION_SEED = 100  # every truth's first error comes from the same run, which is then made only once


def twin(
    model: Model,
    method: Method,
    cycles: int | None = None,
    seed: int = 0,
    *,
    dt: float | None = None,
    observe: Observe | None = None,
    burn_in: int | None = None,
    spin_up: float | None = None,
    truth: Model | ArrayLike | None = None,
    start: float | str | ArrayLike | None = None,
) -> xr.Dataset:
    """Run `method` against a truth made by `model`, and score it. The defaults are the model's own experiment.

    That is 300 cycles of 5 for `DoubleGyre`, 240 cycles of 6 hours with 120 stations for `Atmosphere`, and for any
    other model the standard experiment: 365 cycles of 0.2, with every 4th cell observed. The truth runs for
    `spin_up` from its own noise. A seed gives every method the same truth and observations.

    Args:
        observe: an `ObservingNetwork`, `Stations`, or a callable `(truth, rng) -> Observations`.
        burn_in: cycles left out of the scores; by default the first fifth, or a third on the gyre and the atmosphere.
        truth: another model to make the truth, or the true states (cycles, *shape).
        start: "cold" for first forecasts that are unrelated to the truth; a number for the truth plus that share
            of the climate's anomalies; or the forecasts (count, *shape). It is 0.2 on the atmosphere, and else cold.

    Returns:
        What `assimilate` does, and `truth`; the scores `rmse`, `forecast_rmse`, `mean_spread`, `crps` and
        `rank_histogram`; and by cycle `analysis_error`, `forecast_error`, `rms_spread` and `cycle_crps`.
        On the atmosphere these are of `u`, weighted by area. A grid with layers adds `rmse_by_variable`, and by
        cycle `error_by_variable`, also weighted by area.

    >>> model = pcanen.MultiscaleL96(K=9, J=16)
    >>> run = pcanen.twin(model, pcanen.preset("esrf", model.grid, members=20, radius=4), cycles=30)
    >>> print(float(run.rmse) < float(run.forecast_rmse))
    True
    """
    check_pair(model, method)
    grid, seed = method.grid, whole("seed", seed, 0)
    cycles, dt, burn_in, spin_up = check_schedule(model, grid, cycles, dt, burn_in, spin_up)
    observe = experiment_of(model).observing(grid) if observe is None else observe
    if not callable(observe):
        raise PcanenError(f"observe must be an ObservingNetwork or a callable, not {observe!r}")
    start = check_start(model, start)
    if truth is None or callable(truth):
        states = nature_run(truth or model, grid, cycles, dt, spin_up, generator(seed, Stream.TRUTH))
    elif len(states := grid.states("truth", truth)) != cycles:
        raise PcanenError(f"truth has {len(states)} states for cycles={cycles}; give one for each cycle")
    rng = generator(seed, Stream.OBSERVATIONS)
    observations = [observe(grid.restore(state).copy(), rng) for state in states]
    first = _first_forecasts(model, method, start, states[0], seed, spin_up, dt)

    scorer = Scorer(grid, experiment_of(model).scored)
    by_variable: list[list[float]] = []
    rows: list[dict[str, Any]] = []
    seconds: list[float] = []
    ranks: Any = 0

    def result() -> xr.Dataset:
        settings = {
            "model": _name(model),
            "method": method.settings,
            "observe": _name(observe),
            "cycles": cycles,
        }
        settings |= {"dt": dt, "burn_in": burn_in, "spin_up": spin_up, "seed": seed}
        settings["start"] = start if isinstance(start, str | float) else "given"
        attrs = provenance(settings) | {
            "seed": seed,
            "burn_in": burn_in,
            "forecasts_per_cycle": method.forecasts_per_cycle,
        }
        run = dataset(stack(rows), grid, dt, attrs | {"seconds_per_cycle": typical_seconds(seconds)})
        if scorer.variables and rows:
            run["error_by_variable"] = ("cycle", "variable"), by_variable
            run = run.assign_coords(variable=scorer.variables)
        return _with_scores(run, ranks)

    try:
        started = time.perf_counter()
        analyses = cycle(model, method, first, observations, Calendar(dt), seed)
        for state, analysis in zip(states, analyses, strict=True):
            seconds.append(time.perf_counter() - started)
            error = state - analysis.mean
            crps, counts = scorer.crps_and_ranks(method.anomalies_to_score(analysis), error)
            ranks += counts * (len(rows) >= burn_in)
            fields = error, state - analysis.forecast, analysis.spread
            series = dict(zip(SCORES.values(), (*map(scorer.rms, fields), crps), strict=True))
            by_variable.append(scorer.rms_by_variable(error))
            rows.append(row(analysis, grid) | {"truth": grid.restore(state)} | series)
            started = time.perf_counter()
    except DivergenceError as failure:
        failure.partial = result()
        raise
    return result()


def check_start(model: Model, start: Any) -> Any:
    """`start`, checked, or the model's own if it is None."""
    start = experiment_of(model).start if start is None else start
    if isinstance(start, str) and start != "cold":
        raise PcanenError(
            f"start must be cold, or the first error as a share of the climate's anomalies, not {start!r}"
        )
    return start if isinstance(start, str) or np.ndim(start) else finite("start", start, least=0)


def _first_forecasts(
    model: Model, method: Method, start: Any, truth: Array, seed: int, spin_up: float, dt: float
) -> Array:
    grid, count = method.grid, method.forecasts_per_cycle
    if isinstance(start, str):
        return first_forecasts(model, grid, seed, spin_up, dt, count)
    if isinstance(start, float):
        return forecasts_near(truth, start, first_forecasts(model, grid, _PERTURBATION_SEED, spin_up, dt, count + 2))
    if len(given := grid.states("start", start)) != count:
        raise PcanenError(f"start has {len(given)} states but the method makes {count} forecasts; give one for each")
    return given


def check_schedule(
    model: Model, grid: Grid, cycles: int | None, dt: float | None, burn_in: int | None, spin_up: float | None
) -> tuple[int, float, int, float]:
    """The four settings, checked, with the model's own for any that is None."""
    standard = experiment_of(model)
    cycles = whole("cycles", standard.cycles if cycles is None else cycles)
    dt = positive("dt", standard.dt if dt is None else dt)
    spin_up = finite("spin_up", standard.spin_up if spin_up is None else spin_up, least=0)
    burn_in = cycles // standard.settling if burn_in is None else whole("burn_in", burn_in, 0)
    if burn_in >= cycles:
        raise PcanenError(f"burn_in={burn_in} leaves none of cycles={cycles} to score; lower it")
    require_memory(f"cycles={cycles}", 64.0 * cycles * grid.size, "lower cycles")
    return cycles, dt, burn_in, spin_up


def _with_scores(run: xr.Dataset, ranks: Indices) -> xr.Dataset:
    if not np.any(ranks):
        return run
    scores = {name: run[series].values[run.burn_in :].mean() for name, series in SCORES.items()}
    if "error_by_variable" in run:
        scores["rmse_by_variable"] = run["error_by_variable"][run.burn_in :].mean("cycle")
    return run.assign(scores | {"rank_histogram": ("rank", ranks / ranks.sum())})


def _name(function: Any) -> str:
    return str(getattr(function, "__qualname__", None) or repr(function))
