"""What a library's values show: running totals, dry air, states with holes, and directions that cross north."""

import numpy as np
import pytest

from pcanen.files.inputs import open_inputs
from pcanen.files.inspection import describe_gridded

from .model_files import island, regular, shaken


def with_rain(name, title, *, adds_up):
    library = shaken(regular(), ["temp"])
    rain = np.exp(library.temp.values - regular().temp.values)
    library[name] = library.temp.dims, rain.cumsum(0) if adds_up else rain, {"units": "mm", "long_name": title}
    return library.isel(time=[-1]), library


@pytest.mark.parametrize(
    ("name", "title", "adds_up", "is_analysed"),
    [
        ("water", "accumulated precipitation", False, False),  # each state is of another run
        ("tot_prec", "total precip", True, False),
        ("tot_prec", "total precip", False, True),
        ("water", "24-hour accumulated precipitation", False, True),
    ],
)
def test_a_running_total_is_analysed_only_if_it_is_asked_for(name, title, adds_up, is_analysed):
    forecast, library = with_rain(name, title, adds_up=adds_up)
    assert (name in open_inputs(forecast, library).grid.variables) == is_analysed
    assert name in open_inputs(forecast, library, variables=["temp", name]).grid.variables


@pytest.mark.parametrize("under_the_ground", [False, True])
def test_dry_air_is_not_land(under_the_ground):
    library = shaken(regular(("plev", [200.0, 500, 850], {"units": "hPa"})), ["temp"])
    library["moisture"] = (library.temp / 2000).assign_attrs(long_name="specific humidity", units="kg kg-1")
    library.moisture[:, 0] = library.moisture.values[:, 2, island()] = 0
    if under_the_ground:
        library.temp.values[:, 2, island()] = 0
    grid = open_inputs(library.isel(time=[-1]), library).grid
    expected = np.stack([0 * island(), 0 * island(), under_the_ground * island()])
    np.testing.assert_array_equal(~grid.wet[grid.variables["moisture"]], expected)
    assert any("no land" in line and "moisture" in line for line in describe_gridded(library)) != under_the_ground


def test_the_other_states_serve_where_one_has_a_hole():
    library = shaken(regular(), ["temp"])
    library.temp[7, :4] = np.nan
    with pytest.warns(UserWarning, match="state 7 .* lacks 48 cells"):
        inputs = open_inputs(regular(), library)
    assert len(inputs.library) == 11
    assert inputs.grid.wet.all()


@pytest.mark.filterwarnings("ignore:state 5 .* is left out")
@pytest.mark.parametrize(("fault", "kept"), [(0, 12), (9000, 11)])
def test_a_state_whose_directions_cross_north_is_sound(fault, kept):
    library = shaken(regular(), ["temp"]).rename(temp="mwd")
    angles = 5 + library.mwd.values - regular().temp.values
    angles[3] -= 5
    library["mwd"] = library.mwd.dims, angles % 360, {"units": "degree"}
    library.mwd[5, 2, 2] += fault
    assert np.ptp(library.mwd.values[3]) > 350
    assert len(open_inputs(library.isel(time=[0]), library).library) == kept
