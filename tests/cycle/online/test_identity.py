"""A stopped run resumes only with the same observations and settings."""

import numpy as np
import pytest

import pcanen
from pcanen import Grid, Observations, PcanenError

AXES = {"lat": np.arange(4.0), "lon": np.arange(5.0)}
GRID = Grid((2, 4, 5), coordinates=AXES, layers=[("u", None, ""), ("v", None, "")], vectors=[("u", "v")])
LIBRARY = np.random.default_rng(0).standard_normal((6, *GRID.shape))


def run(folder, model, settings=None, **columns):
    rows = Observations.at({"lat": [1, 2], "lon": 2}, [0.5, 1.0], 1.0, "u", **{"direction": "east"} | columns)
    method = pcanen.preset("enoi", GRID, library=LIBRARY, members=5, radius=300, **settings or {})
    return pcanen.assimilate(model, method, LIBRARY[0], [rows, rows], out=folder)


@pytest.mark.parametrize(
    "change",
    [
        {"flags": [0, 6]},
        {"direction": "north"},
        {"bearing": 30},
        {"footprint": 200},
        {"time": -0.1},
        {"type": "a", "types": {"a": {"radius": 100}}},
        {"settings": {"checks": ["gross"]}},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_change_to_any_column_is_refused(tmp_path, change):
    with pytest.raises(pcanen.DivergenceError):
        run(tmp_path, lambda state, dt: state * np.nan)
    with pytest.raises(PcanenError, match="other inputs"):
        run(tmp_path, lambda state, dt: state, **change)
    with run(tmp_path, lambda state, dt: state) as resumed:
        assert resumed.sizes["cycle"] == 2
