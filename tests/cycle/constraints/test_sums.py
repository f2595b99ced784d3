import numpy as np
import pytest

from tests.cycle.constraints.states import LAT, LON, MEMBERS, analyse, observe, smooth, state, unrepaired, values_of

THICKNESS = np.array([0.4, 1.5, 4.0])[:, None, None]


def layers(seed, shift=0.0, tide=0.0):
    """The first layer vanishes in the west."""
    height = tide * smooth(seed + 200)
    first = np.clip(20 * (LON - 6 - shift) + 40 * smooth(seed), 1e-3, None)
    second = 100 + 10 * smooth(seed + 100)
    parts = np.stack([first, second, 600 + height - first - second])
    return state(dz=(parts, {"units": "m"}), heat=0.02 * first - 1, eta=(height, {"units": "m"}))


def ice(seed, edge=54.0):
    total = np.clip((LAT[:, None] - edge + smooth(seed)) / 3, 0, 1)
    shares = np.exp(0.6 * smooth(seed + 100, 3))
    areas = (1 - 1e-15) * total * shares / shares.sum(axis=0)
    volumes = areas * THICKNESS * np.exp(0.1 * smooth(seed + 200, 3))
    return state(cover=total, a=areas, v=volumes, snow=0.2 * areas * smooth(seed + 300, 3).clip(0), heat=-total - 1)


@pytest.mark.parametrize("constraints", [None, {"learn": False, "bounds": {"dz": [1e-3, None]}, "sums": {"of": "dz"}}])
def test_layers_keep_their_depth_and_their_least_thickness(constraints):
    members, rows = [layers(seed) for seed in range(MEMBERS)], observe(layers(99, shift=3).heat, 0.05)
    free = values_of(unrepaired(members, rows), "dz")
    thickness = values_of(analyse(members, rows, None, constraints), "dz")
    assert free.min() < -1
    assert thickness.min() == pytest.approx(1e-3)
    np.testing.assert_allclose(thickness.sum(axis=1), 600, rtol=1e-12)
    sound = np.broadcast_to((free > 1e-3).all(axis=1, keepdims=True), free.shape)
    np.testing.assert_allclose(thickness[sound], free[sound], atol=1e-3)


def test_layers_keep_their_depth_although_the_sampling_correction_treats_them_apart():
    members, rows = [layers(seed) for seed in range(MEMBERS)], observe(layers(99, shift=3).heat, 0.05)
    free = values_of(unrepaired(members, rows, sampling_correction=True), "dz")
    assert np.abs(free.sum(axis=1) - 600).max() > 1
    np.testing.assert_allclose(values_of(analyse(members, rows, sampling_correction=True), "dz").sum(axis=1), 600)


def test_the_sum_of_the_layers_follows_the_free_surface():
    members, truth = [layers(seed, tide=0.5) for seed in range(MEMBERS)], layers(99, shift=3, tide=0.5)
    rows = [observe(truth.heat, 0.05), observe(truth.eta, 0.02)]
    result = analyse(members, rows)
    height = values_of(result, "eta")
    np.testing.assert_allclose(values_of(result, "dz").sum(axis=1), 600 + height, rtol=1e-9)
    np.testing.assert_allclose(height, values_of(unrepaired(members, rows), "eta"), atol=1e-9)

    alone = analyse(members, rows[0], variables=["dz", "heat"])
    totals = values_of(unrepaired(members, rows[0], variables=["dz", "heat"]), "dz").sum(axis=1)
    np.testing.assert_allclose(values_of(alone, "dz").sum(axis=1), totals, atol=1e-6)


def test_fractions_in_separate_variables_still_add_up_to_one():
    def soil(seed, shift=0.0):
        sand, clay = np.clip(0.2 - shift + 0.2 * smooth(seed), 0, 0.6), 0.2 + 0.04 * smooth(seed + 100)
        return state(sand=sand, clay=clay, silt=1 - sand - clay, moisture=0.3 + 0.02 * smooth(seed + 200))

    members, rows = [soil(seed) for seed in range(MEMBERS)], observe(soil(99, 0.2).sand, 0.01)
    result = analyse(members, rows)
    parts = np.array([values_of(result, name) for name in ("sand", "silt", "clay")])
    assert parts.min() == 0
    np.testing.assert_allclose(parts.sum(axis=0), 1, rtol=1e-12)
    np.testing.assert_array_equal(values_of(result, "moisture"), values_of(unrepaired(members, rows), "moisture"))


STATED = {"learn": False, "sums": [{"of": "a", "within": [0, 1]}], "contents": {"a": ["v", "snow"]}}


@pytest.mark.parametrize("edge", [52.0, 56.0])
@pytest.mark.parametrize(
    ("observed", "constraints"), [("cover", None), ("heat", None), ("heat", STATED | {"bounds": {"a": [0, 1]}})]
)
def test_ice_stays_within_its_cell_and_vanishes_with_its_area(edge, observed, constraints):
    members, rows = [ice(seed) for seed in range(MEMBERS)], observe(ice(99, edge)[observed], 0.03)
    result = analyse(members, rows, None, constraints, variables=[observed, "a", "v", "snow"])
    area, volume, snow = (values_of(result, name) for name in ("a", "v", "snow"))
    assert values_of(unrepaired(members, rows), "a").min() < 0
    assert min(area.min(), volume.min(), snow.min()) == 0
    assert area.sum(axis=1).max() <= 1
    np.testing.assert_array_equal(volume > 0, area > 0)
    assert not snow[area == 0].any()
    thickness = (volume / np.where(area > 0, area, np.nan) / THICKNESS)[area > 0]
    assert thickness.min() > 0.25
    assert thickness.max() < 4
    if observed == "cover":
        np.testing.assert_allclose(area.sum(axis=1), values_of(result, "cover"), atol=1e-9)
    truth = ice(99, edge).cover.values
    errors = [np.abs(areas.sum(axis=1) - truth).mean() for areas in (area, values_of(members, "a"))]
    assert errors[0] < 0.5 * errors[1]


def test_members_come_back_as_they_were_where_nothing_is_observed():
    members = [ice(seed) for seed in range(MEMBERS)]
    result = analyse(members, observe(ice(99, 52).cover.isel(lon=[0]), 0.03, 8), radius=100)
    for name in ("cover", "a", "v", "snow"):
        np.testing.assert_allclose(values_of(result, name)[..., 8:], values_of(members, name)[..., 8:], atol=1e-6)
