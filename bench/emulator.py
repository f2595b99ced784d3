"""How fast emulated members move, against the machine's matrix product.  `python -m bench.emulator`

The time is the source's whole call: smoothing, the network and the check for blow-ups. Only the members'
fine convolutions count as work, without their halos. The aim is 40%.
"""

import timeit
from typing import Any

import numpy as np

import pcanen
from bench.units import duration
from bench.work import Work, matrix_product
from pcanen.ensemble.store import Store
from pcanen.methods.analysis import Analysis
from pcanen.methods.sources.emulated import EmulatedMembers
from pcanen.methods.sources.protocol import Context

CASES: dict[str, tuple[Any, str, int]] = {
    "double gyre": (pcanen.DoubleGyre, "emulator_gyre", 40),
    "Lorenz-96": (pcanen.MultiscaleL96, "emulator", 80),
}


def moving(case: str) -> Work:
    model, name, members = CASES[case]
    grid, rng = model().grid, np.random.default_rng(0)
    network = pcanen.Network.load(name)
    source = EmulatedMembers(grid, network)
    state = np.asarray(source.library.states[np.arange(1)])[0].astype(np.float64)
    anomalies = 0.1 * (source(state, Context(members, rng)) - state).astype(np.float32)
    previous = Analysis(state, state, Store(anomalies), anomalies.std(axis=0), 0 * state, np.zeros(0, np.int8), {})
    operations = members * network.module.operations(grid.stacked_shape[1:])
    return Work(lambda: source(state, Context(members, rng, previous)), flops=operations)


def seconds(work: Work) -> float:
    return min(timeit.repeat(work.run, number=1, repeat=12))


if __name__ == "__main__":
    product = matrix_product("float32")
    best = product.flops / seconds(product)
    for case, (_, _, members) in CASES.items():
        work = moving(case)
        taken = seconds(work)
        share = work.flops / taken / best
        print(f"{case}: {members} members in {duration(taken)}, {share:.0%} of {best / 1e9:.0f} GFLOP/s")
