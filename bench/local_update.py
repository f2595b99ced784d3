"""The local update by itself: what a second core gains, what the stride and the schemes cost, and its accuracy.

python -m bench.local_update threads | stride | schemes | twins | denkf
"""

import argparse
import time
import timeit
from functools import partial
from typing import Any

import numpy as np

import pcanen
from bench.enkf_c import CASES
from bench.synthetic import ERROR, RADIUS, Ocean
from bench.tune import FIRST_SEED
from pcanen import DoubleGyre, MultiscaleL96
from pcanen.ensemble.anomalies import InMemory, centre
from pcanen.kernels.runtime import one_thread, thread_count
from pcanen.models.scores import standard_error
from pcanen.models.simulate import simulate
from pcanen.observations.members import observe_members
from pcanen.observations.operators.streaming import observe_anomalies
from pcanen.observations.space import ObsSpace
from pcanen.update.letkf.analysis import LocalUpdate
from pcanen.update.protocol import Prior

# A model, a method, the settings that both updates share, and those of the serial and of the local one, from
# `python -m bench.tune ... --fixed update=local --trials 1 --cycles 150 --burn-in 50 --refinements 0`, on the gyre
# with 120 cycles. On two scales, both have the settings of `sweep=esrf_size`.
_TWO_SCALES = {"radius": 7.9, "inflation": 1.051, "wavelength": 128, "large_radius": 230}
TWINS: list[tuple[Any, str, dict[str, Any], dict[str, Any], dict[str, Any]]] = [
    (MultiscaleL96, "esrf", {"members": 20, "inflation": 1.1}, {"radius": 13}, {"radius": 13}),
    (MultiscaleL96, "esrf", {"members": 20, **_TWO_SCALES}, {}, {}),
    (MultiscaleL96, "enoi", {"members": 30, "spread": 0.49}, {"radius": 17}, {"radius": 12}),
    (DoubleGyre, "esrf", {"members": 20, "inflation": 1.031}, {"radius": 7.1}, {"radius": 10}),
]
CYCLES, BURN_IN, SEEDS = 150, 50, range(4)
SCHEME_TWINS = [(MultiscaleL96, 13, (1.03, 1.06, 1.1)), (DoubleGyre, 10, (1.03, 1.05, 1.07))]  # radius, inflations


def problem(ocean: Ocean) -> tuple[InMemory, ObsSpace, np.ndarray]:
    """The members, the observations, and the forecast's error, of an ocean in memory."""

    def stacked(fields: dict[str, np.ndarray]) -> np.ndarray:
        return np.stack(list(fields.values())).reshape(-1, ocean.side, ocean.side)

    horizontal = {name: ocean.axes[name] for name in ("lat", "lon")}
    layers = [(name, depth, "") for name in ocean.variables for depth in ocean.axes.get("depth", [None])]
    grid = pcanen.Grid((len(layers), ocean.side, ocean.side), coordinates=horizontal, layers=layers, vertical="depth")
    anomalies = InMemory(grid, centre(np.stack([stacked(ocean.errors(2 + seed)) for seed in range(ocean.members)])))
    table = ocean.observe()
    observations = pcanen.Observations.at({name: table[name] for name in ocean.axes}, table["value"], ERROR**2, "temp")
    forecast = stacked(ocean.forecast())
    space = ObsSpace.of(observations, grid, forecast)
    space = observe_members(space[space.used], forecast, anomalies)[0]
    return anomalies, space, stacked(ocean.errors(1))


def threads() -> None:
    """All three stages, on members in memory: the best of seven turns each."""
    print(f"| case | one thread | {thread_count()} threads | speed-up |\n" + "| --- " * 4 + "|")
    for name in "ABC":
        anomalies, space, _ = problem(CASES[name])
        one, every = [], []
        for _ in range(7):
            with one_thread():
                one.append(_seconds(anomalies, space))
            every.append(_seconds(anomalies, space))
        print(f"| {name} | {min(one):.2f} s | {min(every):.2f} s | {min(one) / min(every):.2f} |", flush=True)


def local_update(anomalies: InMemory, space: ObsSpace, localization: pcanen.Localization, stride: int | None) -> Any:
    """About a mean of zero, so that the result's mean is the increment."""
    return LocalUpdate(stride)(Prior(np.zeros(anomalies.grid.shape, np.float32), anomalies), space, localization, 0)


def _seconds(anomalies: InMemory, space: ObsSpace) -> float:
    start = time.perf_counter()
    observe_anomalies(space.operator.linear, anomalies)
    local_update(anomalies, space, pcanen.Localization(anomalies.grid, RADIUS), stride=3)
    return time.perf_counter() - start


def stride() -> None:
    """The default stride against a solution at every column, on 200 x 200 cells."""
    print("| observations | radius | stride | RMSE at stride 1 | change | change in spread |\n" + "| --- " * 6 + "|")
    for count, radius in ((200, 90), (1600, 60), (1600, 90), (1600, 150), (32_000, 60), (32_000, 90)):
        anomalies, space, error = problem(Ocean(side=200, levels=1, members=50, observations=count))
        localization = pcanen.Localization(anomalies.grid, radius)
        exact, default = (local_update(anomalies, space, localization, stride=cells) for cells in (1, None))
        errors = [np.sqrt(np.mean((error + new.mean) ** 2)) for new in (exact, default)]
        changes = f"{errors[1] / errors[0] - 1:+.1%} | {default.spread.mean() / exact.spread.mean() - 1:+.1%}"
        print(f"| {count:,} | {radius} km | {default.details['stride']} | {errors[0]:.4f} | {changes} |", flush=True)


def schemes() -> None:
    """One update of random members on the atmosphere, with 120 stations that observe every layer: the best of three."""
    grid, rng = pcanen.Atmosphere().grid, np.random.default_rng(0)
    stations = rng.choice(grid.layer_size, 120, replace=False)
    cells = (grid.layer_size * np.arange(grid.shape[0])[:, None] + stations).ravel()
    zero, localization = np.zeros(grid.shape), pcanen.Localization(grid, 1500)
    space = ObsSpace.of(pcanen.Observations(cells, rng.standard_normal(len(cells)), 1.0), grid, zero)
    print("| members | of which go on | mean and spread only | `denkf` | `etkf` |\n" + "| --- " * 5 + "|")
    for members, keep in ((20, 20), (65, 40), (90, 40)):
        anomalies = InMemory(grid, centre(0.3 * rng.standard_normal((members, *grid.shape), np.float32)))
        arguments = Prior(zero, anomalies), observe_members(space, zero, anomalies)[0], localization
        updates = [partial(LocalUpdate(), *arguments, 0)]
        updates += [partial(LocalUpdate(scheme=scheme), *arguments, keep) for scheme in ("denkf", "etkf")]
        with one_thread():
            seconds = [min(timeit.repeat(update, timer=time.process_time, repeat=3, number=1)) for update in updates]
        print(f"| {members} | {keep} | {' | '.join(f'{1000 * best:.0f} ms' for best in seconds)} |", flush=True)


def _score(model: Any, method: Any, seed: int) -> float:
    return float(pcanen.twin(model, method, CYCLES, seed, burn_in=BURN_IN).rmse)


def _paired_change(before: list[float], after: list[float]) -> str:
    changes = np.subtract(after, before) / np.mean(before)
    return f"{changes.mean():+.1%} ± {standard_error(changes.tolist()):.1%}"


def twins() -> None:
    """Both updates on the same truths."""
    print("| model | method | serial | its radius | local | its radius | difference |\n" + "| --- " * 7 + "|")
    for make, name, shared, *tuned in TWINS:
        model = make()
        library = {"library": simulate(model, model.grid, seed=100)} if name == "enoi" else {}
        scores, cells = [], []
        for update, settings in zip(("serial", "local"), tuned, strict=True):
            method = pcanen.preset(name, model.grid, update=update, **library, **shared, **settings)
            scores.append([_score(model, method, seed) for seed in SEEDS])
            cells += [f"{np.mean(scores[-1]):.3f}", f"{method.localization.radius:g}"]
        cells.append(_paired_change(*scores))
        scales = ", two scales" if "wavelength" in shared else ""
        print(f"| {make.__name__} | `{name}`, {shared['members']} members{scales} | {' | '.join(cells)} |", flush=True)


def denkf() -> None:
    """Both schemes on the same truths, with 20 members. Each has the inflation that did best on another truth."""
    print("| model | `etkf` | its inflation | `denkf` | its inflation | difference |\n" + "| --- " * 6 + "|")
    for make, radius, inflations in SCHEME_TWINS:
        model, scores, cells = make(), [], []
        for scheme in ("etkf", "denkf"):
            build = partial(pcanen.preset, "esrf", model.grid, members=20, radius=radius, update="local", scheme=scheme)
            tries = {inflation: _score(model, build(inflation=inflation), FIRST_SEED) for inflation in inflations}
            best = min(tries, key=tries.__getitem__)
            scores.append([_score(model, build(inflation=best), seed) for seed in SEEDS])
            cells += [f"{np.mean(scores[-1]):.3f}", f"{best:g}"]
        print(f"| {make.__name__} | {' | '.join(cells)} | {_paired_change(*scores)} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (threads, stride, schemes, twins, denkf)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
