"""Practical and absolute salinity."""

import numpy as np
import pytest

from pcanen import PcanenError, PcanenWarning

from ..observing import field, forecast, points, read, suggested_type

pytestmark = pytest.mark.filterwarnings("error::pcanen.support.errors.PcanenWarning")

PRACTICAL, ABSOLUTE = 35.0, 35.165  # in the upper Atlantic, where the composition is the standard one


def ocean(name="salt", units="", scale=""):
    return forecast(**{name: field(35, units, scale and f"sea_water_{scale}_salinity", layered=True)})


def rows(name, value, **attributes):
    return points(depth=[50.0] * 3, error_sd=[0.01] * 3, **{name: (np.full(3, value), attributes)})


PSAL = rows("PSAL", PRACTICAL)
SA = rows("SA", ABSOLUTE, standard_name="sea_water_absolute_salinity", units="g/kg")


@pytest.mark.parametrize(
    ("model", "given", "expected"),
    [
        (ocean(scale="absolute"), PSAL, ABSOLUTE),
        (ocean(scale="absolute"), rows("value", PRACTICAL, units="psu"), ABSOLUTE),
        (ocean(scale="absolute"), rows("sss", PRACTICAL, units="PSU"), ABSOLUTE),
        (ocean(scale="absolute"), rows("salt", ABSOLUTE), ABSOLUTE),
        (ocean("sn").assign(neos=-1.0), PSAL, ABSOLUTE),
        (ocean(scale="practical"), SA, PRACTICAL),
        (ocean(units="psu"), SA, PRACTICAL),
        (ocean(units="1e-3"), PSAL, PRACTICAL),
    ],
    ids=range(8),
)
def test_salinity_is_converted_where_both_sides_say(model, given, expected):
    assert read(model, given).values == pytest.approx([expected] * 3, abs=2e-3)


@pytest.mark.parametrize(
    ("model", "given", "expected"),
    [(ocean(scale="absolute"), rows("salinity", PRACTICAL), ABSOLUTE), (ocean(), SA, PRACTICAL)],
)
def test_salinity_that_one_side_leaves_open_is_refused_with_the_type_that_settles_it(model, given, expected):
    with pytest.raises(PcanenError, match="could be practical or absolute") as refusal:
        read(model, given)
    assert read(model, suggested_type(refusal.value, files=given)).values == pytest.approx([expected] * 3, abs=2e-3)


def test_a_restart_that_does_not_say_draws_a_warning():
    with pytest.warns(PcanenWarning, match="sn could be practical or absolute"):
        assert read(ocean("sn"), PSAL).values.tolist() == [PRACTICAL] * 3
    stated = {"ctd": {"files": PSAL, "model_holds": "absolute"}}
    assert read(ocean("sn"), stated).values == pytest.approx([ABSOLUTE] * 3, abs=2e-3)
