"""The pieces of work that are timed, by name.

`python -m bench.work NAME` runs one and prints its peak memory.
"""

import itertools
import resource
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

import pcanen
from bench import numpy_baselines
from pcanen.methods.sources.protocol import Context

MEMBERS, RADIUS, CYCLES = 100, 16, 20


class Work(NamedTuple):
    """`run` does the job `count` times. `flops` counts the operations of one, in `precision`."""

    run: Callable[[], Any]
    count: int = 1
    flops: float = 0
    precision: str = "float32"


def _state(model: pcanen.MultiscaleL96) -> Any:
    return model(np.random.default_rng(0).standard_normal(model.grid.size), 9.0)


def matrix_product(precision: str) -> Work:
    matrix = np.random.default_rng(0).standard_normal((1500, 1500)).astype(precision)
    return Work(partial(np.matmul, matrix, matrix.copy(), out=matrix.copy()), flops=2 * 1500**3, precision=precision)


def tendency(plain: bool = False) -> Work:
    model = pcanen.MultiscaleL96()
    rank, size = model._exact[-1], model.grid.size
    flops = 4 * rank * (size + model.K**2) + 6 * size
    return Work(partial(numpy_baselines.tendency if plain else model.tendency, _state(model)), 1, flops, "float64")


def forecast(plain: bool = False, **sizes: int) -> Work:
    model = pcanen.MultiscaleL96(**sizes)
    return Work(partial(numpy_baselines.forecast if plain else model, _state(model), 0.2))


def update(plain: bool = False, moving: bool = True, precision: str = "float32") -> Work:
    """Moving observations are as many as the fixed ones, at other random points and in another order on each call."""
    model, rng = pcanen.MultiscaleL96(), np.random.default_rng(1)
    mean = _state(model)
    members = model(mean + rng.standard_normal((MEMBERS, len(mean))), 0.2)
    anomalies, fixed = (members - members.mean(axis=0)).astype(precision), pcanen.ObservingNetwork()(mean, rng)
    places = [rng.choice(len(mean), len(fixed), replace=False) for _ in range(8)]
    networks = [pcanen.Observations(at, mean[at] + 0.5**0.5 * rng.standard_normal(len(at)), 0.5) for at in places]
    turns, localization = itertools.cycle(networks if moving else [fixed]), pcanen.Localization(model.grid, RADIUS)

    def run() -> Any:
        given = next(turns)
        if plain:
            return numpy_baselines.serial_update(mean, anomalies, given.indices, given.values, 0.5, RADIUS)
        return pcanen.serial_update(mean, anomalies, given, localization)

    return Work(run, flops=4 * MEMBERS * len(fixed) * (9 * RADIUS + 1), precision=precision)


def construct(preset: str, plain: bool = False) -> Work:
    from bench.flax_baselines import constructor

    model = pcanen.MultiscaleL96()
    method: Any = pcanen.preset(preset, model.grid)
    state, source = _state(model), method.source
    patches, compiled = source._prepare(MEMBERS)
    if plain:
        baseline = constructor(source.network, patches.axes[0].indices, source.noise)
        return Work(lambda: baseline(state, np.random.default_rng(0)))
    encoded = sum(cells.size for cells in compiled._shared[:2])
    flops = _network_flops(source.network.module, patches.window[0], encoded, MEMBERS * len(state))
    return Work(lambda: source(state, Context(MEMBERS, np.random.default_rng(0))), flops=flops)


def _network_flops(module: Any, window: int, encoded: int, decoded: int) -> float:
    """XLA's count for one patch, scaled to the cells that each half of the network really sees."""
    import jax

    patch = np.zeros((1, window, 1), np.float32)
    first = jax.jit(module.features).lower(patch)
    second = jax.jit(lambda features: module.decode(module.latent_mean(features))).lower(
        jax.eval_shape(module.features, patch)
    )
    costs: Any = first.cost_analysis(), second.cost_analysis()
    return float(costs[0]["flops"] * encoded + costs[1]["flops"] * decoded) / window


def cycle(
    preset: str, *, J: int = 64, every: int = 4, cycles: int = CYCLES, free_model: bool = False, **settings: Any
) -> Work:
    """Cycles that start near the truth. A free model is persistence, which leaves only the analysis to time."""
    model, rng = pcanen.MultiscaleL96(J=J), np.random.default_rng(1)
    truth = [_state(model)]
    for _ in range(cycles - 1):
        truth.append(truth[-1] if free_model else model(truth[-1], 0.2))
    if preset in ("enoi", "anenoi"):
        settings["library"] = rng.standard_normal((8000, model.grid.size), np.float32)
    method = pcanen.preset(preset, model.grid, **settings)
    initial = np.squeeze(truth[0] + 0.3 * rng.standard_normal((method.forecasts_per_cycle, model.grid.size)))
    observations = [pcanen.ObservingNetwork(every)(state, rng) for state in truth]
    step = (lambda state, dt: state) if free_model else model
    # The first cycle has no forecast, so counting it out errs against us.
    return Work(partial(pcanen.assimilate, step, method, initial, observations), cycles - (not free_model))


def plane(side: int, observations: int) -> Work:
    """One p-cAnEnOI analysis with 50 members, from setting up the method on. It gives the errors before and after."""
    rng = np.random.default_rng(0)
    fields = 14 * gaussian_filter(rng.standard_normal((9, side, side), np.float32), (0, 4, 4), mode="wrap")
    grid = pcanen.Grid((side, side), periodic=True)
    network = pcanen.train(
        library=fields[2:], grid=grid, steps=30, checkpoints=1
    )  # its skill does not affect its speed
    truth, first = fields[0], fields[0] + 0.5 * fields[1]
    cells = rng.choice(grid.size, observations, replace=False)
    given = pcanen.Observations(cells, truth.ravel()[cells] + 0.1 * rng.standard_normal(observations), 0.01)

    def run() -> tuple[float, float]:
        method = pcanen.preset("pcanenoi", grid, network=network, patches=None, members=50, radius=6, spread="auto")
        analysis = pcanen.assimilate(lambda state, dt: state, method, first, [given]).analysis.values[0]
        return float(np.std((first - truth).ravel()[cells])), float(np.std((analysis - truth).ravel()[cells]))

    return Work(run)


WORK: dict[str, Callable[[], Work]] = {
    "matrix product, float32": partial(matrix_product, "float32"),
    "matrix product, float64": partial(matrix_product, "float64"),
    "tendency": tendency,
    "NumPy FFT": partial(tendency, plain=True),
    "forecast": forecast,
    "SciPy solve_ivp": partial(forecast, plain=True),
    "serial update, fixed": partial(update, moving=False),
    "NumPy float64, fixed": partial(update, plain=True, moving=False, precision="float64"),
    "serial update, moving": update,
    "NumPy float64, moving": partial(update, plain=True, precision="float64"),
    "serial update, moving, both float32": update,
    "NumPy float32, moving": partial(update, plain=True),
    "serial update, moving, both float64": partial(update, precision="float64"),
    "members, conv": partial(construct, "pcanenoi"),
    "plain Flax, conv": partial(construct, "pcanenoi", plain=True),
    "members, paper": partial(construct, "pcanenoi_paper"),
    "plain Flax, paper": partial(construct, "pcanenoi_paper", plain=True),
    "esrf cycle": partial(cycle, "esrf"),
    "pcanenoi cycle": partial(cycle, "pcanenoi"),
    "learned cycle": partial(cycle, "learned"),
    "316 x 316 analysis": partial(plane, 316, 2_000),
    "1000 x 1000 analysis": partial(plane, 1000, 20_000),
}


if __name__ == "__main__":
    WORK[sys.argv[1]]().run()
    if sys.platform == "linux":  # there, getrusage also counts the parent's memory from before the exec
        print(1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]))
    else:
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
