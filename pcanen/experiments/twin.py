"""Twin experiments: assimilating observations of a known truth (the paper's section 4.1.2)."""

import time
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pcanen.arrays import Indices
from pcanen.errors import DivergenceError, PcanenError, finite, positive, require_memory, whole
from pcanen.experiments.cycling import check_pair, cycle
from pcanen.experiments.nature import first_forecasts, nature_run
from pcanen.experiments.observing import Observe
from pcanen.experiments.results import dataset, provenance, row, stack, typical_seconds
from pcanen.experiments.scores import SCORES, crps_and_ranks, root_mean_square
from pcanen.experiments.standard import experiment_of
from pcanen.geometry.grid import Grid
from pcanen.methods.filters import Method
from pcanen.models.checked import Model
from pcanen.streams import Stream, generator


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
) -> xr.Dataset:
    """Run `method` against a truth made by `model`, and score it. The defaults are the model's own experiment.

    That is 300 cycles of 5 for `DoubleGyre`, and for any other model the standard experiment: 365 cycles of
    0.2, with every 4th cell observed. The truth and the first forecast each run for `spin_up` from their
    own noise. A seed gives every method the same truth and observations.

    Args:
        observe: an `ObservingNetwork`, or a callable `(truth, rng) -> Observations`.
        burn_in: cycles left out of the scores; by default the first fifth, or the gyre's first third.
        truth: another model to make the truth, or the true states (cycles, *shape).

    Returns:
        What `assimilate` does, and `truth`; the scores `rmse`, `forecast_rmse`, `mean_spread`, `crps` and
        `rank_histogram`; and by cycle `analysis_error`, `forecast_error`, `rms_spread` and `cycle_crps`.
    """
    check_pair(model, method)
    grid, seed = method.grid, whole("seed", seed, 0)
    cycles, dt, burn_in, spin_up = check_schedule(model, grid, cycles, dt, burn_in, spin_up)
    observe = experiment_of(model).observe if observe is None else observe
    if not callable(observe):
        raise PcanenError(f"observe must be an ObservingNetwork or a callable, not {observe!r}")
    if truth is None or callable(truth):
        states = nature_run(truth or model, grid, cycles, dt, spin_up, generator(seed, Stream.TRUTH))
    elif len(states := grid.states("truth", truth)) != cycles:
        raise PcanenError(f"truth has {len(states)} states for cycles={cycles}; give one for each cycle")
    rng = generator(seed, Stream.OBSERVATIONS)
    observations = [observe(grid.restore(state).copy(), rng) for state in states]
    first = first_forecasts(model, grid, seed, spin_up, dt, method.forecasts_per_cycle)

    cells = slice(None) if grid.mask is None else ~grid.mask.ravel()
    rows: list[dict[str, Any]] = []
    seconds: list[float] = []
    ranks = np.zeros(method.members + 1, np.intp)

    def result() -> xr.Dataset:
        settings = {
            "model": _name(model),
            "method": method.settings,
            "observe": _name(observe),
            "cycles": cycles,
        }
        settings |= {"dt": dt, "burn_in": burn_in, "spin_up": spin_up, "seed": seed}
        attrs = provenance(settings) | {
            "seed": seed,
            "burn_in": burn_in,
            "forecasts_per_cycle": method.forecasts_per_cycle,
        }
        return _scored(dataset(stack(rows), grid, dt, attrs | {"seconds_per_cycle": typical_seconds(seconds)}), ranks)

    try:
        started = time.perf_counter()
        for state, analysis in zip(states, cycle(model, method, first, observations, dt, seed), strict=True):
            seconds.append(time.perf_counter() - started)
            error = (state - analysis.mean).ravel()[cells]
            crps, counts = crps_and_ranks(analysis.anomalies.reshape(method.members, -1)[:, cells], error)
            ranks += counts * (len(rows) >= burn_in)
            fields = error, (state - analysis.forecast).ravel()[cells], analysis.spread.ravel()[cells]
            series = dict(zip(SCORES.values(), (*map(root_mean_square, fields), crps), strict=True))
            rows.append(row(analysis, grid) | {"truth": grid.restore(state)} | series)
            started = time.perf_counter()
    except DivergenceError as failure:
        failure.partial = result()
        raise
    return result()


def check_schedule(
    model: Model, grid: Grid, cycles: int | None, dt: float | None, burn_in: int | None, spin_up: float | None
) -> tuple[int, float, int, float]:
    """The four settings, checked, with the model's own for any that is None."""
    own = experiment_of(model)
    cycles = whole("cycles", own.cycles if cycles is None else cycles)
    dt = positive("dt", own.dt if dt is None else dt)
    spin_up = finite("spin_up", own.spin_up if spin_up is None else spin_up, least=0)
    burn_in = cycles // own.settling if burn_in is None else whole("burn_in", burn_in, 0)
    if burn_in >= cycles:
        raise PcanenError(f"burn_in={burn_in} leaves none of cycles={cycles} to score; lower it")
    require_memory(f"cycles={cycles}", 64.0 * cycles * grid.size, "lower cycles")
    return cycles, dt, burn_in, spin_up


def _scored(run: xr.Dataset, ranks: Indices) -> xr.Dataset:
    if not ranks.any():
        return run
    scores = {name: run[series].values[run.burn_in :].mean() for name, series in SCORES.items()}
    return run.assign(scores | {"rank_histogram": ("rank", ranks / ranks.sum())})


def _name(function: Any) -> str:
    return str(getattr(function, "__qualname__", None) or repr(function))
