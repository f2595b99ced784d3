"""Observation tables as people save them."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pcanen import Grid, PcanenError
from pcanen.files import numbers
from pcanen.files.delimited import TextTable
from pcanen.files.numbers import readings, tidy
from pcanen.files.observations import read_observations

GRID = Grid((2, 2), coordinates={"lat": [-10, 10], "lon": [0, 10]})
CLEAN = "lat,lon,value,error_sd,station\n-1.5,2,1013.25,0.5,Curaçao\n3.125,4.5,998,0.25,B\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
VARIANTS = {
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "wide brackets": CLEAN.replace("value", "value \uff08hPa\uff09"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": EUROPEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "title": 'Buoys, "March";,,\n\n# value and error_sd are in hPa\n' + CLEAN,
    "commented header": "# " + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n,,,,\n\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "repeated header": CLEAN.replace("3.125", "lat,lon,value,error_sd,station\n3.125"),
    "units row": CLEAN.replace("station\n", "station\ndegrees_north,degrees_east,hPa,hPa,\n"),
    "rule": CLEAN.replace("station\n", "station\n---,---,-,-,\n"),
    "footer": CLEAN + "Total,,2011.25,,\nExported on Monday\n",
    "headings": CLEAN.replace("lat,lon,value,error_sd", "Latitude, LONGITUDE ,Value (hPa),Error SD"),
    "quoted commas": CLEAN.replace("-1.5", '"-1,5"').replace("3.125", '"3,125"'),
    "thousands": CLEAN.replace("1013.25", '"1,013.25"'),
    "european thousands": EUROPEAN.replace("1013", "1.013"),
    "spaced thousands": EUROPEAN.replace("1013", "1\u202f013"),
    "swiss": CLEAN.replace("1013", "1'013"),
    "exponents": CLEAN.replace("1013.25", "1.01325D+03").replace("0.25", "25E-2").replace("0.5", "+.5"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "brackets": CLEAN.replace("-1.5", "(1.5)"),
    "compass": CLEAN.replace("-1.5,2", "1.5°S,2 E"),
    "text marks": CLEAN.replace("998", "'998").replace("4.5", '="4.5"'),
}


@pytest.fixture
def read(tmp_path):
    def reader(content, decimal=None):
        (tmp_path / "o.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        found = read_observations(tmp_path / "o.csv", GRID, decimal=decimal)
        return found.observations, found.table

    return reader


@pytest.mark.filterwarnings("ignore:.*holds no observation")
@pytest.mark.parametrize("name", VARIANTS)
def test_every_spelling_reads_the_same(read, name):
    observations, table = read(VARIANTS[name])
    assert observations.values.tolist() == [1013.25, 998]
    assert observations.variance.tolist() == [0.25, 0.0625]
    assert {key: column.tolist() for key, column in observations.coordinates.items()} == {
        "lat": [-1.5, 3.125],
        "lon": [2, 4.5],
    }
    assert table["station"].tolist() == ["Curaçao", "B"]


@given(st.floats(-1e12, 1e12), st.sampled_from(["{!r}", "{:.17e}", "{:,.20f}"]))
def test_numbers_round_trip_with_either_mark(number, spelling):
    text = spelling.format(number)
    assert readings(tidy(text))["."] == pytest.approx(number, abs=1e-19)
    assert readings(tidy(text.translate(str.maketrans(".,", ",."))))[","] == pytest.approx(number, abs=1e-19)


@pytest.mark.parametrize("empty", ["", "NA", "#N/A", "nan", "-", "-9999", "1e20"])
def test_an_empty_value_is_missing_wherever_it_stands(read, empty):
    assert read(CLEAN.replace("998,0.25", f"{empty},"))[0].missing.tolist() == [False, True]


def test_a_spreadsheet_error_at_the_start_of_a_row_is_no_comment(read):
    observations = read(CLEAN.replace("-1.5", "#DIV/0!"))[0]
    np.testing.assert_array_equal(observations.coordinates["lat"], [np.nan, 3.125])


def test_an_ambiguous_number_is_not_guessed(read):
    text = "lat;lon;value;error_sd\n1;2;1,013;1\n"
    with pytest.raises(PcanenError, match=r"line 2.*could be 1013 or 1\.013; set decimal"):
        read(text)
    assert [read(text, mark)[0].values[0] for mark in ("point", "comma")] == [1013, 1.013]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no header"),
        (CLEAN.replace("lon", "x"), "no column 'lon'"),
        (CLEAN.replace("station", "latitude"), "lat twice"),
        (CLEAN.replace("998", "99B"), "line 3: value is '99B'"),
        (CLEAN.replace("0.25", "-0.25"), "line 3: error_sd"),
        (CLEAN.replace("0.25", "0"), "line 3: error_sd"),
        (CLEAN.replace("error_sd", "note"), "no column 'error_sd'.*error_sd="),
        (CLEAN.replace(".", ","), "line 2, has 8 fields"),
        (CLEAN.replace("Cura", '"Cura'), "line 2: a quotation mark"),
        (CLEAN.replace(",B", ',"B'), "line 3: a quotation mark"),
        (CLEAN.replace("Curaçao", '"two\nlines"').replace("998", "99B"), "line 4: value"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_refusals(read, content, words):
    with pytest.raises(PcanenError, match=words):
        read(content)


CELLS = st.one_of(
    st.floats(-1e6, 1e6).map(repr),
    st.integers(-9999, 9999).map(lambda number: f"{number / 1000:.3f}"),
    st.integers(-99, 99).map(str),
    st.sampled_from(
        [
            "",
            "NaN",
            "NA",
            "-nan",
            "1e999",
            "-0",
            "9007199254740993",
            "1.",
            ".5",
            "1_0",
            "inf",
            "e5",
            " 2 ",
            "1d2",
            "-",
            "a",
            "#",
        ]
    ),
)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(st.lists(CELLS, min_size=2, max_size=3), max_size=5),
    st.sampled_from(",;\t"),
    st.sampled_from([None, "point", "comma"]),
)
def test_a_column_read_at_once_is_as_if_read_cell_by_cell(tmp_path_factory, rows, separator, decimal):
    path = tmp_path_factory.getbasetemp() / "paths.csv"
    path.write_text("\n".join(separator.join(row) for row in [["a", "b"], *rows]) + "\n")

    def outcome():
        try:
            table = TextTable(path, lambda cells: cells == ["a", "b"], "a and b")
            parsed = table.numbers(["a", "b"], decimal)
        except PcanenError as error:
            return str(error)
        return (
            list(table.frame.index),
            table.frame.values.tolist(),
            repr([column.tolist() for column in parsed.values()]),
        )

    fast = outcome()
    with mock.patch.object(numbers, "_parse_plain", return_value=None):
        assert fast == outcome()
