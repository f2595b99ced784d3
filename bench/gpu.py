"""The networks on a card and on the processor: their times, and whether their answers agree.

    python -m bench.gpu [--tiny] [--without-card]

Decoding and the emulator's step are the best of several calls, with the copies to and from the card.
Training is one whole call, with its compilation, and its answer is the loss at each checkpoint.
"""

import argparse
import multiprocessing
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.ndimage import gaussian_filter

import pcanen
from bench.units import duration
from pcanen.methods.sources.emulated import EmulatedMembers
from pcanen.methods.sources.protocol import Context
from pcanen.networks.stepper import Stepper


class Size(NamedTuple):
    members: int
    calls: int
    training: dict[str, Any]


class Timed(NamedTuple):
    seconds: float
    answer: Any


FULL = Size(members=400, calls=10, training={"steps": 1000})
TINY = Size(members=2, calls=1, training={"steps": 10, "batch": 2, "encoder_sizes": [3, 1], "decoder_sizes": [3, 1]})


def decode(size: Size) -> Timed:
    """The answer is the anomalies of the members that the shipped VAE makes for Lorenz-96."""
    grid = pcanen.MultiscaleL96().grid
    source = pcanen.ConstructedAnalogs(grid, "conv_vae", patches=None, noise=None)
    state = np.random.default_rng(0).standard_normal(grid.shape)
    seconds, members = _time(lambda: source(state, Context(size.members, np.random.default_rng(0))), size.calls)
    return Timed(seconds, members - members.mean(axis=0))


def step(size: Size) -> Timed:
    """The answer is the change that the shipped emulator makes to states of the double gyre."""
    grid, network = pcanen.DoubleGyre().grid, pcanen.Network.load("emulator_gyre")
    kept = EmulatedMembers(grid, network).library.states
    states, stepper = np.asarray(kept[np.arange(size.members) % len(kept)]), Stepper(network, grid)
    seconds, moved = _time(lambda: stepper(states), size.calls)
    return Timed(seconds, moved - states)


def train(size: Size) -> Timed:
    """A VAE learns smooth random fields on a plane."""
    fields = gaussian_filter(np.random.default_rng(0).standard_normal((64, 64, 64)), (0, 4, 4), mode="wrap")
    grid, start = pcanen.Grid((64, 64), periodic=True), time.perf_counter()
    network = pcanen.train("conv_vae", library=fields, grid=grid, checkpoints=2, **size.training)
    return Timed(time.perf_counter() - start, np.array([row["loss"] for row in network.training["history"]]))


# Each job, and the difference that it may have. Training rounds to TF32 on a card, and so takes another path.
JOBS = {"batched decode": (decode, 1e-3), "emulator's step": (step, 1e-3), "training": (train, 0.1)}


def _time(call: Any, calls: int) -> Timed:
    answer = call()  # which compiles
    return Timed(min(timeit.repeat(call, number=1, repeat=calls)), answer)


def run_jobs(size: Size) -> list[Timed]:
    return [job(size) for job, _ in JOBS.values()]


def _use_processor() -> None:
    jax.config.update("jax_platforms", "cpu")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tiny", action="store_true", help="only check that it runs")
    parser.add_argument("--without-card", action="store_true", help="put the processor in the card's place")
    options = parser.parse_args()
    if options.without_card:
        _use_processor()
    elif jax.default_backend() == "cpu":
        print("JAX sees no card, so nothing was measured. If there is one, install the cuda extra.")
        return
    size = TINY if options.tiny else FULL
    # JAX chooses its devices once in a process.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _use_processor) as pool:
        references = pool.submit(run_jobs, size).result()
    device = jax.local_devices()[0].device_kind
    print(f"| work | processor | {device} | speed | relative difference | allowed |\n" + "| --- " * 6 + "|")
    wrong = []
    for (name, (_, allowed)), reference, result in zip(JOBS.items(), references, run_jobs(size), strict=True):
        difference = np.linalg.norm(result.answer - reference.answer) / np.linalg.norm(reference.answer)
        times = f"{duration(reference.seconds)} | {duration(result.seconds)}"
        print(f"| {name} | {times} | {reference.seconds / result.seconds:.1f}x | {difference:.1e} | {allowed:g} |")
        if not difference <= allowed:
            wrong.append(name)
    if wrong:
        raise SystemExit(f"The card's answers differ from the processor's: {', '.join(wrong)}.")


if __name__ == "__main__":
    main()
