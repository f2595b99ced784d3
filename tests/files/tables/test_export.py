"""The table that an analysis writes."""

import numpy as np
import pandas as pd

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


def test_categories_and_mixed_cells_are_escaped_and_a_line_break_stays_in_its_cell(tmp_path):
    frame = pd.DataFrame({"kind": pd.Categorical(["=a", None]), "mixed": [1, "@b"], "note": ["x\r=1", "y\n=1"]})
    write_csv(tmp_path / "o.csv", frame)
    written = pd.read_csv(tmp_path / "o.csv", dtype=str, keep_default_na=False)
    assert written.to_dict("list") == {"kind": ["'=a", ""], "mixed": ["1", "'@b"], "note": ["x\n=1", "y\n=1"]}
