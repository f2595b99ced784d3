"""Place a million observations on a curvilinear grid of a million columns.  `python -m bench.placement`"""

import resource
import sys
import time
from typing import Any

import numpy as np

import pcanen
from pcanen.geometry.metric import degrees_of, unit_vectors
from pcanen.observations.flags import Flag
from pcanen.observations.operators.placing import place

SIDE, COUNT = 1000, 1_000_000
MOST_SECONDS, MOST_BYTES = 20, 2e9


def position(row: Any, column: Any) -> Any:
    """(lat, lon) on a global grid with a seam, stretched rows, and its poles moved by 25 degrees."""
    lat = 80 * np.sin(np.pi * 0.4 * (2 * row / (SIDE - 1) - 1)) / np.sin(np.pi * 0.4)
    x, y, z = np.moveaxis(unit_vectors(np.stack([lat, 360 * column / SIDE], axis=-1)), -1, 0)
    cosine, sine = np.cos(np.radians(25)), np.sin(np.radians(25))
    return degrees_of(np.stack([cosine * x + sine * z, y, cosine * z - sine * x], axis=-1))


def main() -> int:
    rng = np.random.default_rng(0)
    row, column = np.indices((SIDE, SIDE))
    cells, land = position(row, column), np.sin(row / 60) * np.sin(column * np.pi / 125) > 0.3
    cells[land] = 0  # as a model that skips land leaves it
    true_rows = rng.uniform(-20, SIDE + 19, COUNT)
    where = position(true_rows, rng.uniform(0, SIDE, COUNT))

    start, start_of_processor = time.perf_counter(), time.process_time()
    grid = pcanen.Grid(land.shape, mask=land, coordinates={"lat": cells[..., 0], "lon": cells[..., 1]})
    observations = pcanen.Observations.at({"lat": where[:, 0], "lon": where[:, 1]}, np.zeros(COUNT), 1.0)
    operator, _, flags, _ = place(observations, grid)
    seconds, processor = time.perf_counter() - start, time.process_time() - start_of_processor
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)

    open_sea = (flags == Flag.USED) & (operator.linear.sum_rows(operator.linear.weights <= 0) == 0)
    error = np.abs(operator(row.ravel()) - true_rows)[open_sea]
    print(", ".join(f"{count:,} {Flag(flag).name.lower()}" for flag, count in enumerate(np.bincount(flags)) if count))
    print(f"error in the row index: {error.mean():.1e} on average, {error.max():.1e} at most")
    print(f"{seconds:.1f} s ({processor:.1f} s of processor time), and {peak / 1e9:.2f} GB at the process's peak")
    return int(processor > MOST_SECONDS or peak > MOST_BYTES or error.max() > 0.05)


if __name__ == "__main__":
    sys.exit(main())
