"""What each observation operator gains over taking the same data as plain points, and what footprints cost.

    python -m bench.operators [footprints] [altimetry] [hourly] [sounder] [--trials 3]
    python -m bench.operators million

Both sides of a twin get the same values and the same method. Each takes the factor on its errors that does best on
seed 100, since larger errors are the usual way to live with an operator that is not right.
"""

import argparse
import resource
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

import pcanen
from pcanen import Observations
from pcanen.models.nature import first_forecasts, forecasts_near, nature_run
from pcanen.models.scores import standard_error
from pcanen.models.simulate import simulate
from pcanen.models.standard import experiment_of
from pcanen.support.streams import Stream, generator

TUNING_SEED, ERROR_FACTORS = 100, (1.0, 1.5, 2.5, 4.0)
Rows = Callable[[float], Observations]  # of a factor on the errors


@dataclass(frozen=True)
class Twin:
    """`cycles` has, for each cycle, the rows through their operator and the same values as points."""

    model: Any
    method: Any
    first: np.ndarray
    truth: np.ndarray
    cycles: list[tuple[Rows, Rows]]
    dt: float
    scored: Any = Ellipsis

    def score(self, as_points: bool, factor: float) -> float:
        """The RMS error over the last two thirds of the run."""
        observations = [sides[as_points](factor) for sides in self.cycles]
        try:
            run = pcanen.assimilate(self.model, self.method, self.first, observations, self.dt)
        except pcanen.DivergenceError:
            return np.inf
        errors = (run.analysis.values - self.truth)[len(self.truth) // 3 :, self.scored]
        return float(np.sqrt(np.mean(errors**2)))


@cache
def free_run(model: Any, seed: int, count: int, dt: float) -> np.ndarray:
    return nature_run(model, model.grid, count, dt, experiment_of(model).spin_up, generator(seed, Stream.TRUTH))


@cache
def unrelated_states(model: Any, count: int) -> np.ndarray:
    experiment = experiment_of(model)
    return first_forecasts(model, model.grid, TUNING_SEED + 1, experiment.spin_up, experiment.dt, count + 2)


def footprints(seed: int) -> Twin:
    """Multiscale Lorenz-96: the mean of five cells at every third cell, and the 40-member ESRF."""
    model, rng = pcanen.MultiscaleL96(), np.random.default_rng(seed)
    truth, centres = free_run(model, seed, 90, 0.2), np.arange(0, model.grid.size, 3)

    def observe(state: np.ndarray) -> tuple[Rows, Rows]:
        means = state[(centres[:, None] + np.arange(-2, 3)) % state.size].mean(axis=1)
        values = rng.normal(means, 0.2)
        return (
            lambda factor: Observations.at({"x": centres}, values, (0.2 * factor) ** 2, footprint=2.5),
            lambda factor: Observations.at({"x": centres}, values, (0.2 * factor) ** 2),
        )

    method = pcanen.preset("esrf", model.grid, members=40, radius=20, inflation=1.08)
    first = forecasts_near(truth[0], 0.2, unrelated_states(model, 40))
    return Twin(model, method, first, truth, [observe(state) for state in truth], 0.2)


@cache
def gyre_library() -> np.ndarray:
    model = pcanen.DoubleGyre()
    return simulate(model, model.grid, states=600, seed=TUNING_SEED + 1).states


def altimetry(seed: int) -> Twin:
    """The double gyre: anomalies along four tracks with an offset of 3, beside 30 gauges without one, and `enoi`.

    As points, the anomalies have the library's mean added by hand, and keep their offset.
    """
    model, library, rng = pcanen.DoubleGyre(), gyre_library(), np.random.default_rng(seed)
    truth, mean, side = free_run(model, seed, 90, 5.0), library.mean(axis=0), model.grid.shape[0]
    gauges, along = rng.integers(model.grid.size, size=30), np.arange(0, side, 2)

    def observe(state: np.ndarray) -> tuple[Rows, Rows]:
        tracks = [
            along * side + (start + slope * along // 3) % side
            for start, slope in zip(rng.integers(side, size=4), (1, -1, 1, -1), strict=True)
        ]
        cells = np.concatenate(tracks)
        anomalies, heights = rng.normal((state - mean).ravel()[cells] + 3, 2), rng.normal(state.ravel()[gauges], 2)
        kinds: dict[str, Any] = {"type": "sla", "types": {"sla": {"anomaly_from": "library", "bias": "auto"}}}
        return (
            lambda factor: (
                Observations(cells, anomalies, (2 * factor) ** 2, **kinds) + Observations(gauges, heights, 4)
            ),
            lambda factor: (
                Observations(cells, anomalies + mean.ravel()[cells], (2 * factor) ** 2)
                + Observations(gauges, heights, 4)
            ),
        )

    method = pcanen.preset("enoi", model.grid, library=library, members=50)
    first = truth[0] + 0.2 * (library[0] - mean)
    return Twin(model, method, first, truth, [observe(state) for state in truth], 5.0)


def atmosphere_twin(truth: np.ndarray, cycles: list[tuple[Rows, Rows]], dt: float, variable: str) -> Twin:
    model = pcanen.Atmosphere()
    method = pcanen.preset("esrf", model.grid, members=10, radius=1000, inflation=1.08)
    first = forecasts_near(truth[0], 0.2, unrelated_states(model, 10))
    return Twin(model, method, first, truth, cycles, dt, model.grid.variables[variable])


def draw_columns(grid: pcanen.Grid, count: int, rng: np.random.Generator) -> np.ndarray:
    """Evenly over the globe."""
    areas = np.cos(np.radians(grid.columns[..., 0])).ravel()
    return rng.choice(grid.layer_size, count, replace=False, p=areas / areas.sum())


def hourly(seed: int) -> Twin:
    """The atmosphere: 15 soundings every hour, a 12-hour cycle, and the 10-member ESRF. The score is of u."""
    model, rng = pcanen.Atmosphere(), np.random.default_rng(seed)
    grid, hours = model.grid, free_run(model, seed, 12 * 24, 1.0)

    def observe(window: np.ndarray, first_hour: int) -> tuple[Rows, Rows]:
        cells = np.array(
            [draw_columns(grid, 15, rng)[:, None] + grid.layer_size * np.arange(len(state)) for state in window]
        ).reshape(len(window), -1)
        values = rng.normal(np.take_along_axis(window.reshape(len(window), -1), cells, axis=1), 1).ravel()
        times = np.repeat(np.arange(first_hour, 1), cells.shape[1])
        return (
            lambda factor: Observations(cells.ravel(), values, factor**2, time=times),
            lambda factor: Observations(cells.ravel(), values, factor**2),
        )

    cycles = [observe(hours[11:12], 0), *(observe(window, -11) for window in np.split(hours[12:], 23))]
    return atmosphere_twin(hours[11::12], cycles, 12.0, "u")


def sounder(seed: int) -> Twin:
    """The atmosphere: 300 soundings of three overlapping layers, as brightness temperatures. The score is of T.

    A channel is the fourth root of the mean of T^4 over four levels. As a point, it is T at the middle of its layer.
    """
    model, rng = pcanen.Atmosphere(), np.random.default_rng(seed)
    grid, truth = model.grid, free_run(model, seed, 12 * 24, 1.0)[::6][:36]
    levels = grid.variables["T"][np.arange(0, 5, 2)[:, None] + np.arange(4)]

    def observe(state: np.ndarray) -> tuple[Rows, Rows]:
        columns = draw_columns(grid, 300, rng)

        def brightness(state: np.ndarray) -> np.ndarray:
            return (state.reshape(len(state), -1)[levels[..., None], columns] ** 4).mean(axis=1).ravel() ** 0.25

        lat, lon = np.tile(grid.columns.reshape(-1, 2)[columns].T, len(levels))
        at = {"lat": lat, "lon": lon, grid.vertical: np.repeat(grid.levels[levels].mean(axis=1), len(columns))}
        values = rng.normal(brightness(state), 0.3)
        return (
            lambda factor: Observations.through(brightness, values, (0.3 * factor) ** 2, at, "T"),
            lambda factor: Observations.at(at, values, (0.3 * factor) ** 2, "T"),
        )

    return atmosphere_twin(truth, [observe(state) for state in truth], 6.0, "T")


def tune_factor(twin: Twin, as_points: bool) -> float:
    """The factor after which a larger one does no better."""
    best, least = ERROR_FACTORS[0], np.inf
    for factor in ERROR_FACTORS:
        if (score := twin.score(as_points, factor)) >= least and np.isfinite(least):
            break
        best, least = factor, score
    return best


def compare(make: Callable[[int], Twin], trials: int) -> str:
    tuning, twins = make(TUNING_SEED), [make(seed) for seed in range(trials)]
    cells = []
    for as_points in (False, True):
        factor = tune_factor(tuning, as_points)
        scores = np.array([twin.score(as_points, factor) for twin in twins])
        error = "" if len(scores) < 2 else f" ± {standard_error(scores):.3f}"
        cells.append(f"{scores.mean():.3f}{error} | {factor:g}")
    return f"| {make.__name__} | {' | '.join(cells)} |"


def million() -> None:
    """One `enoi` analysis of a million footprints, each five cells wide, on a million columns with 50 members."""
    rng, side = np.random.default_rng(0), 1000
    axes = {"lat": np.linspace(-25, 25, side), "lon": np.linspace(0, 50, side)}
    grid = pcanen.Grid((side, side), coordinates=axes)
    members = np.empty((50, side, side), np.float32)
    for member in members:
        member[:] = np.kron(rng.standard_normal((side // 10, side // 10), np.float32), np.ones((10, 10), np.float32))
    at = {name: rng.uniform(axis[0], axis[-1], side**2) for name, axis in axes.items()}
    observations = Observations.at(at, rng.standard_normal(side**2), 1.0, footprint=2.5 * grid.steps[0])
    settings = {"members": 50, "radius": 8 * grid.steps[0], "spread": "auto", "outlier_threshold": 5, "merge": True}
    started = time.process_time()
    method = pcanen.preset("enoi", grid, library=members, update="local", **settings)
    analysis = method.analyze(np.zeros((1, side, side), np.float32), observations, rng=rng, keep_members=False)
    seconds, peak = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"{np.sum(analysis.flags == 0):,} rows used in {seconds:.0f} s of processor time, with a peak of {peak:.2f} GB"
    )


def main() -> None:
    twins = {make.__name__: make for make in (footprints, altimetry, hourly, sounder)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(twins))
    parser.add_argument("--trials", type=int, default=3)
    options = parser.parse_args()
    if options.names == ["million"]:
        million()
        return
    warnings.simplefilter("ignore", pcanen.PcanenWarning)
    print("| twin | through the operator | error factor | as points | error factor |\n" + "| --- " * 5 + "|")
    for name in options.names:
        print(compare(twins[name], options.trials), flush=True)


if __name__ == "__main__":
    main()
