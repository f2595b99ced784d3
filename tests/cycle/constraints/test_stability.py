import gsw
import numpy as np
import pytest

from tests.cycle.constraints.states import (
    MEMBERS,
    analyse,
    library_of,
    observe,
    repairs_of,
    smooth,
    state,
    unrepaired,
    values_of,
)

DEPTHS = np.array([5.0, 20, 50, 200, 1000])
LINEAR = {"thermal_expansion": 1e-4, "haline_contraction": 8e-4}


def ocean(seed, cooling=0.0, kelvin=False):
    """Weakly stable near the surface, with fresher water on top."""
    steps = np.exp(smooth(seed + 100, 4)) * np.reshape([0.03, 0.1, 1.0, 1.0], (4, 1, 1))
    below = np.concatenate([0 * steps[:1], steps.cumsum(axis=0)])
    temperature = 25 - cooling + 0.6 * smooth(seed) - below.clip(0, 15) + 273.15 * kelvin
    salinity = 35 + 0.1 * smooth(seed + 200) + 0.05 * below
    return state(DEPTHS, temp=(temperature, {"units": "K" if kelvin else "degC"}), salt=(salinity, {"units": "psu"}))


def buoyancy(members, kelvin=False):
    """N squared by gsw's own function, (members, interfaces, lat, lon)."""
    absolute = gsw.SR_from_SP(values_of(members, "salt"))
    conservative = gsw.CT_from_pt(absolute, values_of(members, "temp") - 273.15 * kelvin)
    pressure = gsw.p_from_z(-DEPTHS, 55)[:, None, None]
    return gsw.Nsquared(absolute, conservative, pressure, axis=1)[0]


def surface_rows(kelvin=False):
    return observe(ocean(99, 0.8, kelvin).temp.isel(depth=[0]), 0.05)


@pytest.mark.parametrize(("kelvin", "upside_down"), [(False, False), (True, True)])
def test_no_column_is_made_unstable_and_increments_are_only_reduced(kelvin, upside_down):
    members, rows = [ocean(seed, kelvin=kelvin) for seed in range(MEMBERS)], surface_rows(kelvin)
    given = [member.isel(depth=slice(None, None, -1)) for member in members] if upside_down else members
    result, free = analyse(given, rows), unrepaired(members, rows)
    analyses = [member.sortby("depth") for member in result.members.values()]
    unstable = (buoyancy(free, kelvin) < 0).any(axis=1)
    assert buoyancy(members, kelvin).min() > 0
    assert unstable.mean() > 0.1
    assert buoyancy(analyses, kelvin).min() > -1e-10
    assert repairs_of(result)["stability", "temp"]["columns"] == unstable.any(axis=0).sum()

    for name in ("temp", "salt"):
        full, kept = (values_of(states, name) - values_of(members, name) for states in (free, analyses))
        assert (np.abs(kept) <= np.abs(full) + 1e-4).all()
        assert (kept * full > -1e-8).all()
        np.testing.assert_allclose(kept.swapaxes(0, 1)[:, ~unstable], full.swapaxes(0, 1)[:, ~unstable], atol=1e-4)
        assert np.abs(kept).sum() > 0.8 * np.abs(full).sum()


def test_an_inversion_of_the_forecast_is_not_made_worse():
    members = [ocean(seed) for seed in range(MEMBERS)]
    for member in members:
        member.temp[0, :3] -= 0.3
    before, after = buoyancy(members), buoyancy(analyse(members, surface_rows()))
    assert before.min() < 0
    assert after.min() < 0
    assert (after > np.minimum(before, 0) - 1e-8).all()


def test_a_salinity_that_is_not_analysed_still_counts():
    states = [ocean(seed) for seed in range(21)]
    forecast = states[0].assign(salt=states[0].salt - 3 * (states[0].depth < 10))
    rows, library = surface_rows(), library_of(states[1:])
    result = analyse(forecast, rows, library, variables=["temp"], vertical_radius=5)
    assert (result.analysis.temp[0] < result.analysis.temp[1] - 0.3).any()  # the fresh cap may be colder
    assert buoyancy([result.analysis]).min() > -1e-10


def test_a_layout_can_state_another_equation_of_state_or_none():
    members, rows = [ocean(seed) for seed in range(MEMBERS)], surface_rows()
    result = analyse(members, rows, None, {"seawater": {"equation_of_state": LINEAR}})
    density = 8e-4 * values_of(result, "salt") - 1e-4 * values_of(result, "temp")
    assert np.diff(density, axis=1).min() > -1e-15
    assert buoyancy(analyse(members, rows, None, {"seawater": {"stable": False}})).min() < -1e-6


@pytest.mark.parametrize("depths", [DEPTHS[:-1], DEPTHS[1:]], ids=["upper", "lower"])
def test_stability_holds_at_whichever_level_a_model_compares_two_parcels(depths):
    members, equation = [ocean(seed) for seed in range(MEMBERS)], LINEAR | {"thermobaricity": 0.05}
    result = analyse(members, surface_rows(), None, {"seawater": {"equation_of_state": equation}})
    warmer, saltier = (np.diff(values_of(result, name), axis=1) for name in ("temp", "salt"))
    assert (8e-4 * saltier - 1e-4 * (1 + 0.05 * depths[:, None, None]) * warmer).min() > -1e-15


def test_water_is_not_cooled_below_its_freezing_point():
    def polar(seed):
        salinity = (28 + 2 * smooth(seed + 100), {"units": "psu"})
        return state(sst=(0.3 + 0.5 * smooth(seed), {"units": "degC"}), sss=salinity)

    members = [polar(seed) for seed in range(MEMBERS)]
    rows = observe(0 * members[0].sst - 1.8, 0.05)
    result, free = analyse(members, rows), unrepaired(members, rows)
    freezing = gsw.t_freezing(gsw.SR_from_SP(values_of(result, "sss")), 0, 1)
    assert (values_of(free, "sst") < freezing).mean() > 0.5
    expected = np.maximum(values_of(free, "sst"), np.minimum(freezing, values_of(members, "sst")))
    np.testing.assert_allclose(values_of(result, "sst"), expected, atol=2e-3)
