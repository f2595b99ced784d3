"""Scores, bits and levels in QC columns."""

import numpy as np
import pytest

from pcanen import PcanenWarning

from ..observing import field, forecast, points, read

pytestmark = pytest.mark.filterwarnings("error::pcanen.support.errors.PcanenWarning")

SST = forecast(sst=field(288, "K"))


def used(keys=None, **columns):
    rows = points(sst=[288.0] * 3, **columns)
    return [flag == "used" for flag in read(SST, {"a": {"files": rows} | (keys or {})}, error_sd=1).flags]


def test_a_specifications_numbers_come_before_a_producers_words():
    words = {"flag_values": np.arange(6), "flag_meanings": "invalid not_used not_used cloudy probably_clear clear"}
    assert used(quality_level=([3, 4, 5], words)) == [False, True, True]
    assert used(qa_value=np.float32([0.49, 0.5, 1])) == [False, True, True]


@pytest.mark.parametrize(
    ("keys", "columns", "expected"),
    [
        ({"good": {"min": 0.75}}, {"qa_value": np.float32([0.6, 0.75, 1])}, [0, 1, 1]),
        ({"good": [5]}, {"quality_level": [3, 4, 5], "position_qc": [1, 1, 1]}, [0, 0, 1]),
        ({"qc": "cloud", "good": {"max": 0.3}}, {"cloud": [0.1, 0.4, np.nan]}, [1, 0, 0]),
        ({"qc": "word", "good": {"bad_bits": [0, 3]}}, {"word": [6, 9, 8]}, [1, 0, 0]),
        ({"qc": {"a": [0], "b": ["ok"]}}, {"a": [0, 0, 1], "b": ["OK", "no", "ok"]}, [1, 0, 0]),
        ({"qc": "grade", "good": 0}, {"grade": [0, 1, 0], "qc": [1, 1, 4]}, [1, 0, 0]),
        ({"qc": {"qc": "any"}}, {"qc": [1, 4, 4]}, [1, 1, 1]),
        ({"qc": False}, {"qc": [1, 4, 4]}, [1, 1, 1]),
    ],
)
def test_a_type_states_the_good_values(keys, columns, expected):
    assert used(keys, **columns) == list(map(bool, expected))


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"quality_score": [1.0, 0.2, 0.9]}, "quality_score was not applied"),
        ({"l2_flags": [0, 2, 512]}, "l2_flags was not applied"),
        ({"bits": ([0, 1, 2], {"flag_masks": [1, 2], "flag_meanings": "land ice"})}, "bits was not applied"),
        (
            {"flags": ([0, 1, 0], {"flag_masks": [1, 2], "flag_meanings": "rain ice"})},
            "bits rain of the QC column flags",
        ),
    ],
)
def test_what_cannot_be_read_is_named_as_unapplied(columns, words):
    with pytest.warns(PcanenWarning, match=f"{words}.*to type a"):
        assert all(used(**columns))


def test_a_rule_that_leaves_nothing_is_named():
    with pytest.warns(PcanenWarning, match="grade marks every row as bad"):
        assert not any(used({"qc": "grade", "good": [0]}, grade=[1, 2, 1]))
