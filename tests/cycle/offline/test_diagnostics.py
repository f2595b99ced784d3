"""The diagnostics of a summary, against the same statistics from pandas."""

import json
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcanen import Grid, Observations
from pcanen.cycle.offline.diagnostics import diagnostics
from pcanen.methods.analysis import Analysis
from pcanen.observations.flags import Flag
from pcanen.observations.space import ObsSpace
from tests.grids import roms

DEPTHS = [5.0, 50, 400, 1500]


def test_groups_have_the_statistics_of_their_rows():
    rng, count = np.random.default_rng(0), 3000
    layers = [("temp", depth, "K") for depth in DEPTHS] + [("ssh", None, "m")]
    grid = Grid((5, 2, 2), coordinates={"y": [0, 1], "x": [0, 1]}, layers=layers, vertical="depth")
    table = pd.DataFrame(
        {
            "variable": rng.choice(["temp", "ssh", "chl"], count),
            "depth": rng.uniform(5, 1500, count),
            "platform": rng.integers(60, size=count).astype(str),
            "deviation": rng.uniform(0.5, 2, count),
            "error": 0.5,
        }
    )
    table["innovation"] = np.hypot(table.deviation, 0.5) * rng.standard_normal(count) + 9 * (table.platform == "7")
    table = table.assign(residual=table.innovation / 3, withheld=(table.innovation / 2).where(table.index % 4 == 0))
    given = Observations.at(
        {"y": 0.5, "x": 0.5, "depth": table.depth},
        table.innovation,
        0.25,
        table.variable,
        platform=table.platform.to_numpy(str),
    )
    space = ObsSpace.of(given, grid, np.zeros(grid.shape))
    flags = space.flags
    flags[(table.platform == "9") & (flags == Flag.USED)] = Flag.OUTLIER
    rows = SimpleNamespace(**{name: column.to_numpy() for name, column in table.items()}, space=space)
    analysis = Analysis(*[None] * 5, flags, {}, rows=rows, details={"degrees_of_freedom": 12.5})

    found = json.loads(json.dumps(diagnostics(analysis), allow_nan=False))

    def check(record, own):
        used = own[own.platform != "9"]
        assert (record["used"], record["outliers"]) == (len(used), len(own) - len(used))
        rejected = own.innovation[own.platform == "9"]
        assert record["outlier_mean"] == (pytest.approx(rejected.mean()) if len(rejected) else None)
        if len(used):
            predicted, left_out = np.hypot(used.deviation, used.error), used.withheld.dropna()
            expected = {"innovation_rms": used.innovation, "predicted_rms": predicted, "spread_rms": used.deviation}
            expected |= {"ratio": used.innovation / predicted, "withheld_analysis_rms": left_out}
            expected |= {"withheld_forecast_rms": 2 * left_out, "residual_rms": used.residual}
            for name, values in expected.items():
                assert record[name] == (pytest.approx(np.sqrt(np.mean(values**2))) if len(values) else None)
            assert record["innovation_mean"] == pytest.approx(used.innovation.mean())

    for record in found["by_variable"] + found["by_level"] + found["by_platform"]:
        own = table[table.variable == record["variable"]]
        own = own[own.platform == record["platform"]] if "platform" in record else own
        check(record, own[own.depth.between(record["from"], record["to"])] if "from" in record else own)
    assert [record["variable"] for record in found["by_variable"]] == ["temp", "ssh"]
    assert sum(record["rows"] for record in found["by_level"]) == (table.variable == "temp").sum()
    assert [record["platform"] for record in found["by_platform"][:4]] == ["9", "9", "7", "7"]
    assert (found["platforms"], found["degrees_of_freedom"], found["levels"]["name"]) == (60, 12.5, "depth")


def diagnose_depths(grid, depths, **position):
    given = Observations.at({**position, "depth": depths}, np.arange(len(depths)), 1, "temp")
    space = ObsSpace.of(given, grid, np.zeros(grid.shape))
    columns = dict.fromkeys(["innovation", "residual", "deviation", "error", "withheld"], np.ones(len(depths)))
    return diagnostics(Analysis(*[None] * 5, space.flags, {}, rows=SimpleNamespace(**columns, space=space)))


@given(st.lists(st.floats(5, 1500), min_size=1, max_size=20))
def test_each_row_counts_on_the_nearest_level_of_the_grid(depths):
    layers = [("temp", depth, "K") for depth in DEPTHS]
    grid = Grid((4, 2, 2), coordinates={"y": [0, 1], "x": [0, 1]}, layers=layers, vertical="depth")
    records = diagnose_depths(grid, depths, y=0.5, x=0.5)["by_level"]
    nearest = [min(DEPTHS[::-1], key=lambda level: abs(level - depth)) for depth in depths]
    assert {record["level"]: record["rows"] for record in records} == Counter(nearest)
    assert all(record["from"] <= record["level"] <= record["to"] for record in records)


def test_levels_that_follow_the_terrain_stand_at_their_mean_depths():
    grid, position = roms(land=False)  # the floor is 400 m deep on average
    lat, lon = position(4, 6)
    found = diagnose_depths(grid, [30.0, 50.0, 250.0], lat=lat, lon=lon)
    assert [record["level"] for record in found["by_level"]] == pytest.approx([40, 240])
    assert [record["rows"] for record in found["by_level"]] == [2, 1]
    assert found["levels"] == {"name": "depth", "units": "m", "averaged": True, "downward": True}
