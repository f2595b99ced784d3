"""A vertical axis is what its values and the fields beside it say."""

import numpy as np
import pandas as pd
import pytest

import pcanen
from pcanen.files.inputs import open_inputs
from pcanen.files.observations import read_observations

from ..model_files import regular, seen, slope

ICON = "height", [1.0, 2, 3], {"standard_name": "height", "long_name": "generalized_height"}
COLUMN = {"lat": 1.1, "lon": 10.1}


def with_field(data, name, dim, values, attributes):
    field = np.broadcast_to(np.array(values, float)[:, None, None], (len(values), *data.temp.shape[2:]))
    return data.assign({name: ((dim, "lat", "lon"), field, attributes)})


def read(data, layout=None, **level):
    inputs = open_inputs(data, layout=layout)
    return read_observations(pd.DataFrame(COLUMN | level | {"temp": [20.0]}), inputs.grid, inputs.file, error_sd=1)


@pytest.mark.parametrize(
    ("levels", "column"),
    [
        (ICON, "height"),
        (("height", [10.0, 20, 40], {"long_name": "generalized_height", "units": "m"}), "height"),
        (("depth", [0.0, 1, 2], {}), "depth"),
        (("depth", [-0.8, -0.5, -0.1], {}), "depth"),
        (("pressure", [1.0, 2, 3], {}), "pressure"),
        (("lev", [200.0, 500, 990], {"long_name": "hybrid level at midpoints", "units": "hPa"}), "pressure"),
    ],
)
def test_numbers_are_not_taken_for_metres_or_pressures(levels, column):
    with pytest.raises(pcanen.PcanenError, match=r"only numbers.*layout='\{variables"):
        read(regular(levels), **{column: 2.0})


def test_the_printed_layout_makes_them_metres():
    layout = {"variables": {"depth": {"attributes": {"standard_name": "depth", "units": "m"}}}}
    assert len(read(regular(("depth", [0.0, 1, 2], {})), layout, depth=1.5).observations) == 1


@pytest.mark.parametrize(
    ("name", "dim", "heights", "title"),
    [
        ("z_mc", "height", [900, 300, 50], ""),
        ("zf", "height", [900, 300, 50], "geometric height at full level center"),
        ("z_ifc", "height_2", [1300, 500, 100, 0], "geometric_height_at_half_level_center"),
    ],
)
def test_heights_come_from_the_field_beside_level_numbers(name, dim, heights, title):
    data = with_field(regular(ICON), name, dim, heights, {"units": "m", "long_name": title or "geometric height"})
    values, _ = seen(data, variable="temp", height=[900, 175], **COLUMN)
    np.testing.assert_allclose(values, slope(**COLUMN, z=np.array([1, 2.5])), rtol=1e-6)
    assert seen(data, variable="temp", height_level=3, **COLUMN)[0] == pytest.approx(slope(**COLUMN, z=3))


@pytest.mark.parametrize(
    ("values", "title"), [([0, 0, 0], ""), ([2000, 9000, 0], ""), ([9000, 2000, 0], "hybrid A coefficient")]
)
def test_a_hybrid_coefficient_is_no_pressure(values, title):
    data = regular(("level", [0.2, 0.5, 0.95], {"units": "1", "axis": "Z"}))
    data = data.assign_coords(a=("level", np.array(values, float), {"units": "Pa", "long_name": title}))
    assert not open_inputs(data).grid.verticals["temp"].known
