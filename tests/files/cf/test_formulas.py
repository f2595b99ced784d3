"""CF's parametric vertical coordinates, against Appendix D worked by hand for one column."""

import math

import numpy as np
import pytest

from pcanen.files.inputs import open_inputs

from ..model_files import regular

NAN = math.nan


def song_haidvogel(s, a=3.0, b=0.4):
    return (1 - b) * math.sinh(a * s) / math.sinh(a) + b * (math.tanh(a * (s + 0.5)) / (2 * math.tanh(a / 2)) - 0.5)


SEA = {"eta": 2.0, "depth": 100.0, "depth_c": 10.0}
INTERFACE = 30 + 10 * math.tanh(2 * 0.2 / 20 * (100 - 50))
# The terms, and the levels that they give. An ocean's are depths below the free surface, eta - z.
COLUMNS = {
    "atmosphere_ln_pressure_coordinate": ({"p0": 1e5, "lev": [0, 1.0]}, [1e5, 1e5 / math.e]),
    "atmosphere_sigma_coordinate": ({"sigma": [0.9, 0.5], "ps": 1e5, "ptop": 1e4}, [91000, 55000]),
    "atmosphere_hybrid_sigma_pressure_coordinate": ({"a": [0, 0.2], "b": [1, 0.3], "p0": 1e5, "ps": 9e4}, [9e4, 47000]),
    "atmosphere_hybrid_height_coordinate": ({"a": [10.0, 900], "b": [1, 0.5], "orog": 200.0}, [210, 1000]),
    "atmosphere_sleve_coordinate": (
        {"a": [0.1, 0.5], "b1": [1, 0.5], "b2": [0.5, 0], "ztop": 1e4, "zsurf1": 200.0, "zsurf2": 40.0},
        [1220, 5100],
    ),
    "ocean_sigma_coordinate": ({"sigma": [-0.25, -0.75], "eta": 2.0, "depth": 100.0}, [25.5, 76.5]),
    "ocean_s_coordinate": (
        {"s": [-0.25, -0.75], "a": 3.0, "b": 0.4, **SEA},
        [2 - (2 * (1 + s) + 10 * s + 90 * song_haidvogel(s)) for s in (-0.25, -0.75)],
    ),
    "ocean_s_coordinate_g1": ({"s": [-0.25, -0.75], "C": [-0.1, -0.5], **SEA}, [11.5 * 1.02, 52.5 * 1.02]),
    "ocean_s_coordinate_g2": ({"s": [-0.25, -0.75], "C": [-0.1, -0.5], **SEA}, [102 * 12.5 / 110, 102 * 57.5 / 110]),
    "ocean_sigma_z_coordinate": ({"sigma": [-0.5, NAN], "zlev": [NAN, -60], **SEA}, [6, 62]),
    "ocean_sigma_z_coordinate with nsigma": ({"sigma": [-0.5, -1], "zlev": [-1.0, -60], "nsigma": 1, **SEA}, [6, 62]),
    "ocean_double_sigma_coordinate": (
        {"sigma": [0.5, 1.5], "depth": 100.0, "z1": 40.0, "z2": 20.0, "a": 0.2, "href": 50.0, "k_c": 1},
        [INTERFACE / 2, (INTERFACE + 100) / 2],
    ),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_a_column(name):
    terms, expected = COLUMNS[name]
    attributes = {"standard_name": name.split()[0], "formula_terms": " ".join(f"{term}: of_{term}" for term in terms)}
    data = regular(("k", [1, 2], attributes))
    for term, value in terms.items():
        is_field = term in ("ps", "orog", "zsurf1", "eta", "depth")
        field = ("lat", "lon"), np.full(data.temp.shape[2:], np.mean(value))
        data[f"of_{term}"] = field if is_field else ("k", value) if np.ndim(value) else value
    (levels,) = open_inputs(data, variables=["temp"]).grid.verticals["temp"].known.values()
    np.testing.assert_allclose(levels[:, -1], expected, rtol=1e-5)
