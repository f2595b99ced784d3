"""Units as producers spell them."""

import pytest

from pcanen import PcanenError
from pcanen.support.units import conversion, same_units


@pytest.mark.parametrize(
    "spellings",
    [
        ("degC", "Celsius", "C", "deg C", "degrees_C", "degree_Celsius", "°C", "ºC", "Degrees Celsius", "ITS-90 deg C"),
        ("K", "kelvin", "degK", "degrees K"),
        ("m/s", "m s-1", "m s**-1", "meter second-1", "ms-1", "m.s^-1"),
        ("psu", "PSS-78", "1e-3", "0.001", "g/kg"),
        ("psu", "1"),
        ("dbar", "decibar", "db"),
        ("hPa", "mb", "millibars"),
        ("1", "(0 - 1)", "fraction"),
        ("widgets per day", "Widgets_per_day", ""),
    ],
)
def test_spellings_of_one_unit_agree(spellings):
    assert all(same_units(one, other) for one in spellings for other in spellings)


@pytest.mark.parametrize(
    ("source", "target", "value", "expected"),
    [
        ("C", "K", 20, 293.15),
        ("deg F", "degC", 212, 100),
        ("%", "1", 15, 0.15),
        ("knots", "cm/s", 1, 185200 / 3600),
        ("decibar", "Pa", 2, 20000),
        ("1e-3", "1", 35, 0.035),
        ("ppb", "ppmV", 50, 0.05),
        ("PPBV", "mol mol-1", 50, 5e-8),
        ("pptv", "nmol/mol", 50, 0.05),
        ("10-3", "1", 35, 0.035),
        ("mm/day", "kg m-2 s-1", 86400, 1),
        ("degC/day", "K s-1", 86400, 1),
        ("KNOTS", "nmile/day", 1, 24),
        ("Meters", "km", 5, 0.005),
        ("N-s", "g·m.s-1", 1, 1000),
        ("mW m-2 (cm-1)-1", "W/m", 1, 1e-5),
        ("DU", "mol m-2", 1, 446.2e-6),
        ("m/year", "mm/month", 12, 1000),
        ("degrees_west", "degrees_east", 10, -10),
    ],
)
def test_conversions(source, target, value, expected):
    scale, offset = conversion(source, target)
    assert value * scale + offset == pytest.approx(expected, rel=1e-12)
    assert not same_units(source, target)


def test_salinity_has_the_same_numbers_under_either_of_its_cf_units():
    assert conversion("1e-3", "1", salinity=True) == conversion("ppt", "psu") == (1, 0)


@pytest.mark.parametrize(("source", "target"), [("K", "m"), ("s", "Hz"), ("degrees", "%"), ("widgets", "m")])
def test_what_is_not_a_scale_and_an_offset_is_refused(source, target):
    with pytest.raises(PcanenError, match=f"{source} cannot be converted to {target}"):
        conversion(source, target)
