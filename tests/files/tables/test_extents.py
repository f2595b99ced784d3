"""The columns that make a row a mean, and the members' own equivalents."""

import numpy as np
import pandas as pd
import pytest

from pcanen import PcanenError, PcanenWarning

from ..observing import HERE, field, forecast, read

OCEAN = forecast(thetao=field(288, "K", layered=True))
ROWS = pd.DataFrame(HERE | {"depth": 5.0, "value": 288.0, "error_sd": 1.0})


def test_footprints_and_layers_are_passed_on_in_km_and_m():
    means = {"footprint (m)": [25e3, np.nan, 0], "depth_top_cm": [0, 1000, np.nan], "depth_bottom": [30, 90, np.nan]}
    found = read(OCEAN, ROWS.assign(**means))
    np.testing.assert_array_equal([found.footprint, found.depth_top], [[25, np.nan, 0], [0, 10, np.nan]])
    np.testing.assert_array_equal(found.depth_bottom, [30, 90, np.nan])
    stated = {"files": ROWS.drop(columns="depth"), "footprint": 40, "depth_top": 0, "depth_bottom": 100}
    found = read(OCEAN, {"layer": stated})
    assert (found.footprint[0], found.depth_bottom[0], found.flags[0]) == (40, 100, "used")


def test_a_mean_over_time_is_dated_at_its_middle():
    found = read(OCEAN, ROWS.assign(time_start="2020-02-09T12:00", time_end="2020-02-10T00:00"))
    assert found.times[0] == np.datetime64("2020-02-09T18:00")
    assert [ends[0] for ends in found.time_spans] == [np.datetime64("2020-02-09T12"), np.datetime64("2020-02-10")]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"footprint": [1, -2, 3]}, "row 1: footprint is -2"),
        ({"depth_top": [0, 50, 0], "depth_bottom": 20}, "row 1: depth_top is beyond depth_bottom"),
        ({"depth_top": 0, "depth_bottom": [9, 9, np.nan]}, "row 2: only one of depth_top and depth_bottom"),
        ({"time_start": "2020-02-10", "time_end": "2020-02-09"}, "time_start is beyond time_end"),
        ({"hofx_1": 1.0, "hofx_3": 1.0}, r"numbered \[1, 3\], with a gap"),
    ],
)
def test_impossible_extents_are_refused_by_row(columns, words):
    with pytest.raises(PcanenError, match=words):
        read(OCEAN, ROWS.assign(**columns), need_times=True)


def test_half_a_span_is_named():
    with pytest.warns(PcanenWarning, match="has depth_top but no depth_bottom"):
        assert read(OCEAN, ROWS.assign(depth_top=0)).depth_top is None


def test_equivalents_are_in_the_order_of_their_numbers_and_in_the_forecasts_units():
    members = {f"hofx_{number}": float(number) for number in (10, 2, 1, 3, 4, 5, 6, 7, 8, 9)}
    rows = ROWS.rename(columns={"value": "value (degC)"}).assign(**members)
    assert read(OCEAN, rows).equivalents[:, 0] == pytest.approx(273.15 + np.arange(1, 11))
    named = {"files": ROWS.assign(m1_T=1.0, m2_T=2.0), "equivalents": "m*_T"}
    found = read(OCEAN, [ROWS, {"sounder": named}])
    np.testing.assert_array_equal(found.equivalents[:, [0, 3]], [[np.nan, 1], [np.nan, 2]])
    with pytest.raises(PcanenError, match="equivalents of 2 forecasts and others of 10"):
        read(OCEAN, [rows, {"sounder": named}])
