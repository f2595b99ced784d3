"""Where cf-units cannot be installed, Pint must give the conversions that UDUNITS gives."""

import itertools
import sys

import pytest

from pcanen.support import units

SPELLINGS = [
    *("degC", "K", "degF", "mK", "K/day", "K s-1", "degC/day", "degree_C m s-1", "degC m-1", "K2"),
    *("m", "cm", "km", "mm", "meters", "metre", "feet", "ft", "inch", "nautical_mile", "fathom"),
    *("m/s", "cm s-1", "m.s^-1", "m s**-1", "meter second-1", "knots", "mph", "km/h", "mm/day", "mm hr-1", "m/year"),
    *("m2 s-2", "J/kg", "J kg-1", "m2/s", "s-1", "1/s", "Hz", "m3 s-1", "1e6 m3/s", "Sv", "PVU", "K m2 kg-1 s-1"),
    *("Pa", "hPa", "dbar", "bar", "atm", "kPa", "N m-2", "N/m^2", "uatm", "W m-2", "W/m2", "J m-2", "langley"),
    *("kg m-2", "kg m-2 s-1", "kg/m3", "mg m-3", "ug/L", "mg/l", "g cm-3", "kg/(m2 s)", "kg/m2/s", "ml/l"),
    *("mmol m-3", "umol/kg", "micromole/kg", "mol kg-1", "uM", "µmol/L", "DU", "mol m-2", "S m-1", "mS/cm"),
    *("1", "%", "1e-3", "0.001", "g/kg", "kg kg-1", "psu", "ppm", "m3 m-3", "1.e-3", "10^-3", "1e-3 kg m-3"),
    *("degrees", "radian", "rad", "degrees_north", "s", "min", "hours", "days", "months", "year"),
    *("widgets", "days since 2000-01-01", "(m", "0"),
]


def convert_all():
    units._parse.cache_clear()
    units._linear_map.cache_clear()
    return {pair: units._linear_map(*pair, False) for pair in itertools.combinations(SPELLINGS, 2)}


def test_pint_converts_as_udunits_does(monkeypatch):
    pytest.importorskip("cf_units")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "cf_units", None)
        found = convert_all()
    expected = convert_all()
    assert expected["knots", "km/h"] == pytest.approx((1.852, 0))
    wrong = {pair: (found[pair], right) for pair, right in expected.items() if found[pair] != pytest.approx(right)}
    assert not wrong, "\n".join(map(str, wrong.items()))
