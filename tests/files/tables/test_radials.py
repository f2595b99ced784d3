"""Velocities along a bearing."""

import numpy as np
import pandas as pd
import pytest

from pcanen import PcanenError, PcanenWarning

from ..observing import HERE, field, forecast, plane, points, read

pytestmark = pytest.mark.filterwarnings("error::pcanen.support.errors.PcanenWarning")

BEARINGS = np.array([0.0, 60, 225])
SINE, COSINE = np.sin(np.radians(BEARINGS)), np.cos(np.radians(BEARINGS))
RADIALS = (0.2 + plane(**HERE)) * SINE + (-0.4 + plane(**HERE)) * COSINE


def currents(names=("uo", "vo"), standard_names=("eastward_sea_water_velocity", "northward_sea_water_velocity"), top=0):
    components = zip(names, (0.2, -0.4), standard_names, strict=True)
    return forecast(
        **{name: field(mean + top, "m/s", standard, layered=bool(top)) for name, mean, standard in components}
    )


MODELS = [currents(), currents("uv", ("", "")), currents(top=0.005)]


@pytest.mark.parametrize("model", MODELS, ids=["east and north", "along the grid", "with levels"])
def test_a_table_with_bearings_observes_the_one_vector(model):
    found = read(model, pd.DataFrame(HERE | {"bearing": BEARINGS, "value": RADIALS, "error_sd": 0.05}))
    assert found.background == pytest.approx(RADIALS)
    assert set(found.type) == {"radials"}


@pytest.mark.parametrize(
    ("velocity", "direction"), [("away_from", "away_from"), ("toward", "away_from"), ("toward", "toward")]
)
def test_only_the_radial_of_a_netcdf_file_is_observed(velocity, direction):
    sign, turn = -1 if velocity == "toward" else 1, 180 if direction == "toward" else 0
    rows = points(
        RDVA=(
            100 * sign * RADIALS,
            {"units": "cm s-1", "standard_name": f"radial_sea_water_velocity_{velocity}_instrument"},
        ),
        DRVA=(BEARINGS + turn, {"standard_name": f"direction_of_radial_vector_{direction}_instrument"}),
        EWCT=(RADIALS * SINE, {"standard_name": "surface_eastward_sea_water_velocity"}),
        NSCT=(RADIALS * COSINE, {"standard_name": "surface_northward_sea_water_velocity"}),
        QCflag=[1, 1, 4],
    )
    found = read(currents(), rows, error_sd=0.05)
    assert found.values[:2] == pytest.approx(found.background[:2])
    assert found.flags == ["used", "used", "bad_qc"]


def test_a_radial_without_its_bearing_is_never_a_component():
    rows = pd.DataFrame(HERE | {"radial_velocity": RADIALS})
    with pytest.raises(PcanenError, match="no column gives its bearing"):
        read(currents(), rows, error_sd=1)
    assert read(currents(), rows.assign(bearing=[0, np.nan, 225]), error_sd=1).flags == ["used", "missing", "used"]


def test_the_parts_of_a_radial_are_refused_and_a_ships_bearing_is_passed_over():
    parts = pd.DataFrame(HERE | {"bearing": BEARINGS, "u": RADIALS * SINE, "v": RADIALS * COSINE, "speed": RADIALS})
    with pytest.raises(PcanenError, match="parts of a radial"):
        read(currents(), parts, error_sd=1)
    stated = {"radar": {"files": parts, "value": "speed", "bearing": "bearing", "observes": ["uo", "vo"]}}
    assert read(currents(), stated, error_sd=1).background == pytest.approx(RADIALS)
    assert read(currents(), parts.assign(u=0.3, v=0.1), error_sd=1).bearing is None
    assert read(forecast(sst=field(15)), parts.assign(sst=15), error_sd=1).bearing is None


def test_eastward_components_on_a_turned_grid_are_not_turned_again():
    model, dims = currents().rename(lat="y", lon="x"), ("y", "x")
    lon, lat = np.meshgrid(model.x, model.y)
    model = model.drop_vars(["y", "x"]).assign_coords(lat=(dims, lat), lon=(dims, lon))
    along_grid = model.uo.dims, model.uo.values, {"units": "m/s"}
    model = model.assign(angle=(dims, 0 * lat + 0.5), ubar=along_grid, vbar=along_grid)
    rows = pd.DataFrame(HERE | {"bearing": BEARINGS, "variable": "uo", "value": RADIALS, "error_sd": 0.05})
    assert read(model, rows).background == pytest.approx(RADIALS, abs=1e-3)


def test_in_a_long_table_a_bearing_is_for_the_vector_and_is_named_for_a_scalar():
    model = currents().assign(sst=field(15))
    rows = pd.DataFrame(HERE | {"variable": ["sst", "vo", "velocity"], "value": 0.0, "bearing": BEARINGS})
    with pytest.warns(PcanenWarning, match="bearing is not used for sst"):
        assert read(model, rows, ["sst", "uo", "vo"], error_sd=1).background == pytest.approx([15.09, *RADIALS[1:]])
