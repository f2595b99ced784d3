"""A twin on a mesh: `emulated` against `enoi`, both with their defaults.

python -m bench.mesh [--steps N] [--cycles N] [--truths N]

The model is the double gyre, whose state is kept only at scattered nodes, most densely by the western wall. To make a
forecast it fills in the other nodes as smoothly as it can. That shares no code with the emulator's lattice.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import pcanen
from bench.tune import FIRST_SEED
from pcanen.ensemble.library import Library
from pcanen.models.double_gyre import SHAPE
from pcanen.models.standard import DOUBLE_GYRE
from pcanen.support.arrays import Floats

DENSITIES = 0.65, 0.25  # the share of the gyre's nodes that are kept, in the west and in the east
SPACING = 10_000.0  # m between the gyre's nodes
OBSERVED = 300
SPIN_UP = 1000  # cycles


class GyreOnMesh:
    """A model, `(state, dt) -> state`, on `grid`."""

    def __init__(self) -> None:
        self._gyre, side, rng = pcanen.DoubleGyre(), SHAPE[0] - 2, np.random.default_rng(0)
        is_node = (rng.random((side, side)) < np.linspace(*DENSITIES, side)).ravel()
        self._nodes, self._others = rng.permutation(np.flatnonzero(is_node)), np.flatnonzero(~is_node)
        y, x = np.divmod(self._nodes, side)
        self.grid = pcanen.Grid(len(self._nodes), coordinates={"y": SPACING * y, "x": SPACING * x})

        line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        roughness = sparse.linalg.matrix_power(sparse.kronsum(line, line).tocsr(), 4)[self._others]
        self._solver, self._pull = splu(roughness[:, self._others].tocsc()), -roughness[:, self._nodes]

    def __call__(self, state: Floats, dt: float) -> Floats:
        inner = np.empty((SHAPE[0] - 2) * (SHAPE[1] - 2))
        inner[self._nodes], inner[self._others] = state, self._solver.solve(self._pull @ state)
        return self._at_nodes(self._gyre(np.pad(inner.reshape(SHAPE[0] - 2, -1), 1), dt))

    def _at_nodes(self, psi: Floats) -> Floats:
        return psi[1:-1, 1:-1].ravel()[self._nodes]

    def run(self, count: int, seed: int) -> Floats:
        """Consecutive states, after a spin-up."""
        states = [self._at_nodes(self._gyre(self._gyre.start(np.random.default_rng(seed)), DOUBLE_GYRE.dt))]
        for _ in range(SPIN_UP + count - 1):
            states.append(self(states[-1], DOUBLE_GYRE.dt))
        return np.array(states[SPIN_UP:], np.float32)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--steps", type=int, help="of the emulator's training, in place of its default")
    parser.add_argument("--states", type=int, default=DOUBLE_GYRE.states, help="of the library")
    parser.add_argument("--cycles", type=int, default=DOUBLE_GYRE.cycles)
    parser.add_argument("--truths", type=int, default=2)
    parser.add_argument("--networks", type=Path, default=Path("runs/mesh"), help="where emulators are kept")
    options = parser.parse_args()

    model = GyreOnMesh()
    states = model.run(options.states, FIRST_SEED)
    library = Library(model.grid, states, times=DOUBLE_GYRE.dt * np.arange(len(states)))
    network = options.networks / f"{options.states}-{options.steps or 'default'}" / "network.safetensors"
    if not network.exists():
        started, length = time.process_time(), {} if options.steps is None else {"steps": options.steps}
        pcanen.train("emulator", library=library, out=network.parent, **length)
        print(f"trained in {time.process_time() - started:.0f} s of processor time")
    print(f"{model.grid.size} nodes; the emulator is {pcanen.Network.load(network).verdict}", flush=True)

    observe = pcanen.ObservingNetwork(model.grid.size / OBSERVED, DOUBLE_GYRE.observe.variance, random=True)
    schedule = {"dt": DOUBLE_GYRE.dt, "observe": observe, "burn_in": options.cycles // DOUBLE_GYRE.settling}
    for seed in range(options.truths):
        truth, errors = model.run(options.cycles, seed), {}
        for name, given in {"enoi": {}, "emulated": {"network": network}}.items():
            method = pcanen.preset(name, model.grid, library=library, **given)
            run = pcanen.twin(model, method, options.cycles, seed, truth=truth, start=states[-1:], **schedule)
            errors[name] = float(run.rmse)
            print(f"truth {seed}, {name}: {errors[name]:.3f}, in {run.seconds_per_cycle:.2f} s a cycle", flush=True)
        print(f"truth {seed}: emulated is {1 - errors['emulated'] / errors['enoi']:.0%} below enoi")


if __name__ == "__main__":
    main()
