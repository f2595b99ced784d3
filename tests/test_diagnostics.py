"""The diagnostics of a summary, against the same statistics from pandas."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pcanen import Grid, Observations
from pcanen.observations.table import Flag, place
from pcanen.results.analysis import Analysis
from pcanen.results.diagnostics import band_edges, diagnostics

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
    given = Observations.at({"y": 0.5, "x": 0.5, "depth": table.depth}, table.innovation, 0.25, table.variable)
    sites, flags = place(given, grid)
    flags[(table.platform == "9") & (flags == Flag.USED)] = Flag.OUTLIER
    rows = table.select_dtypes(float).to_records()
    analysis = Analysis(*[None] * 5, flags, {}, rows, {"degrees_of_freedom": 12.5})

    found = json.loads(json.dumps(diagnostics(analysis, sites, grid, table.platform.to_numpy(str)), allow_nan=False))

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


@settings(derandomize=True)
@given(st.floats(-1e5, 1e5), st.floats(1e-3, 1e5), st.booleans())
def test_a_few_bands_span_any_levels(low, span, widening):
    edges = band_edges(low, low + span, widening)
    assert edges[0] <= low + 1e-9 and edges[-1] >= low + span - 1e-9
    assert 2 <= len(edges) <= 11 and (np.diff(edges) > 0).all()
