"""Training `learned` on your own model: here the standard 40-variable Lorenz-96, as a plain function.

Every variable is observed every 0.05 time units with error variance 1. DAPPER publishes an RMSE of 0.41 for
3D-Var on this set-up, and 0.18 for a square-root filter with 28 members.
"""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import pcanen

DT = 0.05
GRID = pcanen.Grid(40, periodic=True)
OBSERVE = pcanen.ObservingNetwork(every=1, variance=1.0)
OUT = Path("runs/own_model")


def tendency(x: NDArray[np.float64]) -> NDArray[np.float64]:
    ring = np.concatenate([x[-2:], x, x[:1]])
    return (ring[3:] - ring[:-3]) * ring[1:-2] - x + 8


def lorenz96(x: NDArray[np.float64], dt: float) -> NDArray[np.float64]:
    """Classical Runge-Kutta steps of at most DT."""
    steps = max(1, math.ceil(dt / DT - 1e-9))
    step = dt / steps
    for _ in range(steps):
        k1 = tendency(x)
        k2 = tendency(x + step / 2 * k1)
        k3 = tendency(x + step / 2 * k2)
        k4 = tendency(x + step * k3)
        x = x + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return x


def main() -> None:
    network = OUT / "network.safetensors"
    if not network.exists():
        sizes = {"rounds": 14, "cycles": 500, "steps_per_round": 700, "radius": 5}
        pcanen.train("learned", model=lorenz96, grid=GRID, observe=OBSERVE, dt=DT, out=OUT, **sizes)
    methods = {
        "learned, 1 forecast": pcanen.preset("learned", GRID, network=network),
        "esrf, 28 forecasts": pcanen.preset("esrf", GRID, members=28, radius=14, spread=None, inflation=1.025),
    }
    for name, method in methods.items():
        scores = [pcanen.twin(lorenz96, method, 2000, seed, dt=DT, observe=OBSERVE).rmse for seed in range(4)]
        print(f"{name}: RMSE {np.mean(scores):.3f} ± {np.std(scores, ddof=1) / len(scores) ** 0.5:.3f}")


if __name__ == "__main__":
    main()
