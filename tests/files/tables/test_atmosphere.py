"""Soundings, heights and stations against a model of the air."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pcanen import PcanenError, PcanenWarning

from ..observing import HERE, LAT, LON, field, forecast, plane, points, read, suggested_type

pytestmark = pytest.mark.filterwarnings("error::pcanen.support.errors.PcanenWarning")

GROUND = 500.0
FACES = GROUND + np.array([0.0, 200, 1000, 3000])
HEIGHTS = (FACES[1:] + FACES[:-1]) / 2
PRESSURES = 1e5 * np.exp(-HEIGHTS / 8000)
THETA = np.array([290.0, 293, 299])
KELVIN = THETA * (PRESSURES / 1e5) ** (287 / 1004.5)


def wrf():
    def column(dim, profile, **attributes):
        return (dim, "lat", "lon"), np.reshape(profile, (-1, 1, 1)) + np.zeros((len(LAT), len(LON))), attributes

    return forecast(
        T=column("bottom_top", THETA - 300, units="K", description="perturbation potential temperature theta-t0"),
        T2=field(285, "K"),
        PHB=column("bottom_top_stag", 9.81 * FACES),
        PH=column("bottom_top_stag", 0 * FACES),
        PB=column("bottom_top", PRESSURES),
        P=column("bottom_top", 0 * PRESSURES),
        HGT=(("lat", "lon"), np.full((len(LAT), len(LON)), GROUND), {"units": "m"}),
    )


def sounding(heading="temperature (K)", values=KELVIN):
    return pd.DataFrame(
        {"lat": 33.0, "lon": -37.0, "pressure (hPa)": PRESSURES / 100, heading: values, "error_sd": 0.5}
    )


def test_a_sounding_becomes_wrfs_potential_temperature():
    found = read(wrf(), sounding("temperature (degC)", KELVIN - 273.15), ["T", "T2"])
    assert set(found.variable) == {"T"}
    assert found.values == pytest.approx(THETA - 300) == found.background
    assert found.errors == pytest.approx(0.5 * THETA / KELVIN)


def test_a_column_headed_t_is_the_perturbation_or_is_refused():
    assert read(wrf(), sounding("T (K)", THETA - 300), ["T", "T2"]).values == pytest.approx(THETA - 300)
    with pytest.raises(PcanenError, match="too large to be T") as refusal:
        read(wrf(), sounding("T (K)"), ["T", "T2"])
    settled = suggested_type(refusal.value, files=sounding("T (K)"))
    assert read(wrf(), settled, ["T", "T2"]).values == pytest.approx(THETA - 300)
    settled["mine"] |= {"files": sounding("T (K)", THETA), "standard_name": "air_potential_temperature"}
    assert read(wrf(), settled, ["T", "T2"]).values == pytest.approx(THETA - 300)


def test_a_sounding_is_never_the_temperature_at_2_m_and_a_station_is():
    for rows in (sounding(), pd.DataFrame(HERE | {"pressure (hPa)": 850, "temperature": 280.0, "error_sd": 1})):
        with pytest.raises(PcanenError, match="measured aloft, but T2 is at the surface"):
            read(wrf(), rows, ["T2"])
    stations = pd.DataFrame(HERE | {"temperature": 285.0, "error_sd": 1})
    assert set(read(wrf(), stations, ["T", "T2"]).variable) == {"T2"}
    stations["pressure (hPa)"] = [941, 938, 944]
    assert read(wrf(), stations, ["T2"]).flags == ["used"] * 3
    with pytest.raises(PcanenError, match="temperature could be T2 or T"):
        read(wrf(), stations, ["T", "T2"])


@pytest.mark.parametrize(
    ("heading", "attributes", "datum"),
    [("z", {"standard_name": "height"}, GROUND), ("height_agl", {}, GROUND), ("altitude", {}, 0), ("height", {}, 0)],
)
def test_height_is_above_the_ground_where_it_says_so(heading, attributes, datum):
    rows = points(value=THETA - 300, **{heading: (HEIGHTS - datum, attributes)})
    assert read(wrf(), rows, ["T"], error_sd=1).background == pytest.approx(THETA - 300, abs=1e-4)


def test_an_altitude_among_levels_above_the_ground_needs_the_terrain():
    levels = {"level": ("level", [10.0, 100, 200], {"standard_name": "height", "units": "m", "positive": "up"})}
    speed = xr.DataArray([1.0, 2, 3], dims="level")
    model = forecast(speed=field()).assign(speed=lambda state: 0 * state.speed + speed).assign_coords(levels)
    rows = pd.DataFrame(HERE | {"altitude": 650.0, "value": 1.0, "error_sd": 1})
    with pytest.raises(PcanenError, match="has no terrain"):
        read(model, rows)
    model["orog"] = ("lat", "lon"), np.full((len(LAT), len(LON)), GROUND), {"standard_name": "surface_altitude"}
    assert read(model, rows, ["speed"]).background == pytest.approx([2.5] * 3)


@pytest.mark.parametrize(("name", "units", "scale"), [("orog", "m", 1), ("phis", "m2 s-2", 9.80665)])
def test_a_station_is_moved_to_the_models_ground(name, units, scale):
    model = forecast(t2m=field(280, "K"), sp=field(9e4, "Pa"))
    model[name] = ("lat", "lon"), scale * 1000 * (1 + plane(LAT[:, None], LON)), {"units": units}
    ground = 1000 * (1 + plane(**HERE))
    rows = pd.DataFrame(HERE | {"elevation": ground - [0, 400, np.nan], "t2m": 280.0})
    assert read(model, rows, ["t2m"], error_sd=1).values == pytest.approx([280, 277.4, 280])
    assert read(model, {"a": {"files": rows, "lapse_rate": 0}}, ["t2m"], error_sd=1).values.tolist() == [280] * 3
    at_sea_level = pd.DataFrame({"lat": [30.0], "lon": -40, "elevation": 0, "sp": 101_325.0})
    assert read(model, at_sea_level, ["sp"], error_sd=1).values == pytest.approx([89_875], abs=2)  # ICAO at 1000 m
    with pytest.warns(PcanenWarning, match="not corrected for elevation"):
        read(model.drop_vars(name), rows, ["t2m"], error_sd=1)
