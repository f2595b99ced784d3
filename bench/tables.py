"""CPU time to read and write a table of observations.  python -m bench.tables [ROWS]"""

import csv
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from pcanen import Grid
from pcanen.files.delimited import TextTable
from pcanen.files.observations import read_observations
from pcanen.files.tables.export import write_csv


def seconds(work) -> float:
    """The median of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return float(np.median(times))


def read_with_pandas(path, grid):
    """The same reading, without the shortcut for plain text."""
    with mock.patch.object(TextTable, "_split_plain", return_value=None):
        return read_observations(path, grid)


def main(rows: int = 200_000) -> None:
    rng = np.random.default_rng(0)
    grid = Grid((1, 2, 2), coordinates={"lat": [0, 40], "lon": [0, 40]}, layers=[("temp", None, "K")])
    given = pd.DataFrame(rng.uniform(0, 40, (rows, 3)).round(5), columns=["lat", "lon", "value"]).assign(error_sd=0.1)
    added = {name: rng.standard_normal(rows) for name in ("innovation", "residual", "forecast_sd", "error_used")}
    result = given.assign(**added, flag=pd.Categorical(["used"] * rows))
    with tempfile.TemporaryDirectory() as folder:
        plain, quoted, written = (Path(folder) / name for name in ("plain.csv", "quoted.csv", "written.csv"))
        given.to_csv(plain, index=False)
        given.to_csv(quoted, index=False, quoting=csv.QUOTE_ALL)
        timed = {
            "read, plain": lambda: read_observations(plain, grid),
            "the same with pandas.read_csv": lambda: read_with_pandas(plain, grid),
            "read, every field quoted": lambda: read_observations(quoted, grid),
            "write, with the analysis's columns": lambda: write_csv(written, result),
            "the same with DataFrame.to_csv": lambda: result.to_csv(written, index=False),
        }
        for name, work in timed.items():
            print(f"{name}: {seconds(work):.2f} s for {rows:,} rows")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
