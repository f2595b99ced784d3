"""The table that an analysis writes."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from pcanen.files.tables.export import write_csv


def test_written_text_cannot_run_as_a_formula(tmp_path):
    write_csv(tmp_path / "o.csv", pd.DataFrame({"=name": ["=1+1", "@cmd", "-2.5", "ship"], "value": -np.ones(4)}))
    assert pd.read_csv(tmp_path / "o.csv").to_dict("list") == {
        "'=name": ["'=1+1", "'@cmd", "-2.5", "ship"],
        "value": [-1] * 4,
    }


def test_a_cell_reference_is_a_formula_and_an_exponent_is_not(tmp_path):
    write_csv(tmp_path / "o.csv", pd.DataFrame({"note": ["+E1", "-E2", "-1e2", "+1.5E-3"], "row": range(4)}))
    assert pd.read_csv(tmp_path / "o.csv", dtype=str)["note"].tolist() == ["'+E1", "'-E2", "-1e2", "+1.5E-3"]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(), st.floats(width=32), st.text('ab ,"\né', max_size=4)), max_size=6))
def test_the_writer_spells_as_pandas_does(tmp_path_factory, rows):
    frame = pd.DataFrame(rows, columns=["double", "single", "text"]).astype({"double": "f8", "single": "f4"})
    frame = frame.assign(again=-frame["double"], count=range(len(rows)), kind=frame["text"].astype("category"))
    frame = frame.assign(yes=frame["double"] > 0, day=pd.date_range("2020-01-01", periods=len(rows), freq="7h"))
    path = tmp_path_factory.getbasetemp() / "written.csv"
    write_csv(path, frame)
    assert path.read_bytes().decode() == frame.to_csv(index=False, lineterminator="\n")
