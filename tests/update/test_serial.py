import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from pcanen import Grid, Localization, Observations, PcanenError, PcanenWarning, serial_update
from pcanen.geometry.scales import Scales
from pcanen.observations.flags import Flag
from pcanen.observations.operators.placing import place
from pcanen.update import tapers as tapers_module
from tests import helpers
from tests.grids import footprint
from tests.helpers import centred

GLOBE = {"lat": np.linspace(90, -90, 19), "lon": np.arange(-180, 180, 10.0)}


def test_unlocalized_update_is_the_kalman_filter(rng):
    mean, anomalies = rng.standard_normal(50), centred(rng, 13, 50)
    indices, values, variance = np.array([7, 3, 49, 7]), rng.standard_normal(4), np.array([0.5, 1, 2, 0.1])
    B, H = np.cov(anomalies.T), np.eye(50)[indices]
    gain = B @ H.T @ np.linalg.inv(H @ B @ H.T + np.diag(variance))
    new_mean, new_anomalies = serial_update(mean, anomalies, Observations(indices, values, variance))
    np.testing.assert_allclose(new_mean, mean + gain @ (values - H @ mean), atol=1e-12)
    np.testing.assert_allclose(np.cov(new_anomalies.T), B - gain @ H @ B, atol=1e-12)


@given(
    st.lists(st.tuples(st.integers(1, 9), st.booleans()), min_size=1, max_size=3),
    st.integers(2, 9),
    st.floats(0.3, 30),
    st.sampled_from([2.05, 4.55, math.inf]),
)
def test_localized_update_matches_numpy_on_any_grid(axes, members, radius, cutoff):
    shape, periodic = map(np.array, zip(*axes, strict=True))
    shape[-1] *= 5
    grid, rng = Grid(shape, periodic), np.random.default_rng(members)
    indices, values = rng.integers(grid.size, size=12), rng.standard_normal(12)
    cells = np.indices(shape).reshape(len(shape), -1).T
    gaps = np.abs(cells[indices, None] - cells)
    distance = np.linalg.norm(np.where(periodic, np.minimum(gaps, shape - gaps), gaps), axis=-1) / radius
    mean, anomalies = rng.standard_normal(grid.size), centred(rng, members, grid.size)
    tapers = np.exp(-(distance**2) / 2) * (distance <= cutoff)
    expected = helpers.serial_update(mean, anomalies, np.arange(grid.size) == indices[:, None], values, 0.5, tapers)
    localization = Localization(grid, radius, cutoff=cutoff)
    result = serial_update(
        mean.reshape(shape), anomalies.reshape(-1, *shape), Observations(indices, values, 0.5), localization
    )
    for found, wanted in zip(result, expected, strict=True):
        np.testing.assert_allclose(found.ravel(), wanted.ravel(), atol=1e-11)


def test_interpolated_observations_in_batches_match_numpy(rng, monkeypatch):
    monkeypatch.setattr(tapers_module, "_BATCH_ENTRIES", 150)
    y, x, places = np.arange(7.0), np.arange(11.0) ** 1.2, rng.uniform(0, 6, (9, 2))
    operator = RegularGridInterpolator((y, x), np.eye(77).reshape(7, 11, 77))(places)
    squares = (places[:, :1, None] - y[:, None]) ** 2 + (places[:, 1:, None] - x) ** 2
    mean, anomalies, values = rng.standard_normal(77), centred(rng, 6, 77), rng.standard_normal(9)
    expected = helpers.serial_update(mean, anomalies, operator, values, 0.3, np.exp(-squares / 8).reshape(9, 77))
    localization = Localization(Grid((7, 11), coordinates={"y": y, "x": x}), 2, cutoff=math.inf)
    observations = Observations.at({"y": places[:, 0], "x": places[:, 1]}, values, 0.3)
    result = serial_update(mean.reshape(7, 11), anomalies.reshape(6, 7, 11), observations, localization)
    for found, wanted in zip(result, expected, strict=True):
        np.testing.assert_allclose(found.ravel(), wanted.ravel(), atol=1e-11)


def test_float32_and_strided_input_agree_and_are_not_changed(rng):
    localization = Localization(Grid(100, True), 5)
    mean, anomalies = rng.standard_normal(100), centred(rng, 10, 100)
    observations = Observations(np.arange(0, 100, 3), rng.standard_normal(34), 0.5)
    expected = serial_update(mean, anomalies, observations, localization)
    for variant in (
        anomalies.astype(np.float32),
        np.asfortranarray(anomalies),
        anomalies.astype(">f8"),
        anomalies.copy(),
    ):
        variant.flags.writeable = False
        found = serial_update(mean, variant, observations, localization)
        assert found[1].itemsize == variant.itemsize
        np.testing.assert_allclose(found[0], expected[0], atol=1e-5)
        np.testing.assert_allclose(found[1], expected[1], atol=1e-5)
        np.testing.assert_allclose(variant, anomalies, atol=1e-6)


def test_gaspari_cohn_has_its_published_values():
    taper = footprint(Localization(Grid(60), 20 * 0.3**0.5, "gaspari_cohn"), Observations([0], [1], 1))
    np.testing.assert_allclose(taper[[0, 10, 20, 30, 40, 50]], [1, 263 / 384, 5 / 24, 19 / 1152, 0, 0], atol=1e-12)


def test_a_seam_is_crossed_and_an_edge_is_not():
    ring, line = (footprint(Localization(Grid(50, wraps), 2), Observations([0], [1], 1)) for wraps in (True, False))
    assert ring[-1] == pytest.approx(ring[1]) == pytest.approx(np.exp(-1 / 8))
    assert line[-1] == 0


@pytest.mark.parametrize(("lat", "lon"), [(0, 175), (12.5, 359), (-60, 181), (86, -720 + 370.0)])
def test_distance_on_the_globe_is_great_circle(lat, lon):
    def unit(lat, lon):
        lat, lon = np.radians(lat), np.radians(lon)
        return np.stack(np.broadcast_arrays(np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)), -1)

    radii = 6371 * np.arccos(np.clip(unit(GLOBE["lat"][:, None], GLOBE["lon"]) @ unit(lat, lon), -1, 1)) / 900
    localization = Localization(Grid((19, 36), (False, True), coordinates=GLOBE), 900)
    taper = footprint(localization, Observations.at({"Latitude": lat, "LON": lon}, [1], 1))
    np.testing.assert_allclose(taper, np.exp(-(radii**2) / 2) * (radii <= 4.5), atol=1e-9)


def test_levels_have_their_own_radius():
    layers = [("temp", 0.0, "K"), ("temp", 50.0, "K"), ("temp", 400.0, "K"), ("ssh", None, "m")]
    localization = Localization(Grid((4, 5), layers=layers, vertical="depth"), 2, vertical_radius=50)
    taper = footprint(localization, Observations.at({"x": 2, "depth": 0}, [1], 1, "TEMP"))
    np.testing.assert_allclose(taper[:, 2], [1, np.exp(-0.5), 0, 1])


def test_unusable_observations_are_flagged_and_leave_no_hole(rng):
    mask = np.arange(10) == 4
    grid = Grid(10, mask=mask)
    observations = Observations.at({"x": [1, 2, 3, 5, 4.2, 30, np.nan, 3.4]}, [np.nan, -9999, 1e20, 1, 2, 3, 4, 5], 1)
    located = place(observations, grid)
    missing, used = Flag.MISSING, Flag.USED
    assert located.flags.tolist() == [missing, missing, missing, used, Flag.MASKED, Flag.OUTSIDE, missing, used]
    np.testing.assert_allclose(
        located.operator[located.flags == Flag.USED](np.arange(10.0)), [5, 3]
    )  # the masked neighbour has no weight
    forecast = np.ma.masked_array(np.zeros(10), mask)
    mean, _ = serial_update(forecast, centred(rng, 5, 10), observations, Localization(grid, 3))
    np.testing.assert_array_equal(np.isnan(mean), mask)


def test_two_observations_at_one_place_are_both_used():
    members = np.array([[1.0], [-1.0]])
    assert serial_update([0.0], members, Observations([0, 0], [2, 4], 1))[0] == pytest.approx(2 / 2.5 * 3)
    with pytest.warns(PcanenWarning, match="duplicates"):
        assert serial_update([0.0], members, Observations([0, 0], [3, 3], 1))[0] == pytest.approx(2 / 2.5 * 3)


def test_nothing_to_update_with_gives_the_forecast(rng):
    mean, anomalies = rng.standard_normal(6), centred(rng, 4, 6)
    for observations in (Observations([], [], 1), Observations([2], [np.nan], np.nan)):
        with pytest.warns(PcanenWarning, match="no observation"):
            np.testing.assert_array_equal(serial_update(mean, anomalies, observations)[0], mean)
    with pytest.warns(PcanenWarning, match="no spread"):
        np.testing.assert_array_equal(serial_update(mean, 0 * anomalies, Observations([2], [1], 1))[0], mean)
    anomalies[:, 2] = 0
    np.testing.assert_array_equal(serial_update(mean, anomalies, Observations([2], [1], 1))[0], mean)


@pytest.mark.parametrize("periodic", [True, False])
def test_scales_keep_long_waves_and_drop_short_ones(periodic):
    y, x = (np.arange(24)[:, None] + 0.5) / 24, (np.arange(90) + 0.5) / 90
    long, short = np.cos(2 * np.pi * y) * np.cos(8 * np.pi * x), np.cos(40 * np.pi * x) + np.cos(10 * np.pi * y)
    scales = Scales(Grid((24, 90), periodic), 12, oversampling=2)
    np.testing.assert_allclose(scales.refine(scales.coarsen(long + short)), long, atol=1e-12)


def test_two_scales_come_nearer_the_kalman_filter_than_any_one_radius(rng):
    spectrum = np.where(np.arange(257) <= 4, 40.0, 1.0) * 512

    def fields(count):
        return np.fft.irfft(np.fft.rfft(rng.standard_normal((count, 512))) * np.sqrt(spectrum / 512))

    grid, indices, errors = Grid(512, True), np.arange(0, 512, 4), []
    choices = [Localization(grid, radius) for radius in (1, 3, 10, 30)]
    choices.append(Localization(grid, 1, wavelength=120, large_radius=100))
    for truth in fields(10):
        members = fields(20)
        observations = Observations(indices, truth[indices] + 0.5 * rng.standard_normal(128), 0.25)
        means = [serial_update(np.zeros(512), members - members.mean(0), observations, own)[0] for own in choices]
        errors.append(np.mean((np.array(means) - truth) ** 2, axis=1))
    *single, double = np.mean(errors, axis=0)
    assert double < 0.92 * min(single)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        *((lambda bad=bad: Observations([0], [1], bad), "variance") for bad in (0, -1, np.nan, np.inf)),
        *((lambda bad=bad: Observations([bad], [1], 1), "indices") for bad in (-1, 0.5, np.nan, True)),
        (lambda: Observations([0, 1], [1], 1), "one each"),
        (lambda: serial_update(np.zeros(3), np.eye(3), Observations([3], [1], 1)), "out of range"),
        (lambda: serial_update(np.zeros(3), np.eye(4), Observations([0], [1], 1)), "shape"),
        (lambda: serial_update(np.zeros(3), np.eye(3)[:1], Observations([0], [1], 1)), "at least 2"),
        (lambda: serial_update([0, np.nan, 0], np.eye(3), Observations([0], [1], 1)), "NaN"),
        (lambda: serial_update(np.zeros(3), np.eye(3), Observations.at({"lat": 0}, [1], 1)), "no 'x'"),
        (lambda: serial_update(np.zeros(3), np.eye(3), [0]), "Observations"),
        (lambda: Localization(Grid(3), 0), "radius"),
        (lambda: Localization(Grid(3), 1, "box"), "taper"),
        (lambda: Localization(Grid(30), 1, wavelength=8), "both"),
        (lambda: Grid((3, 0)), "shape"),
        (lambda: Grid((3, 3), (True,)), "periodic"),
        (lambda: Grid(3, mask=[True] * 3), "every cell"),
        (lambda: Grid(3, coordinates={"x": [0, 2, 1]}), "rise or fall"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(PcanenError, match=words):
        call()


@pytest.mark.parametrize("by_function", [False, True])
def test_each_type_has_its_own_radius_and_changes_only_its_own_variables(rng, by_function):
    grid = Grid((2, 30), layers=[("a", None, ""), ("b", None, "")])
    anomalies, cells, values = helpers.centred(rng, 6, 2, 30), np.array([5, 12, 44, 20]), rng.standard_normal(4)
    kinds = {"type": ["far", "far", "near", "near"], "types": {"near": {"radius": 2, "changes": "b"}}}
    observations = Observations(cells, values, 0.5, **kinds)
    if by_function:
        variables = np.array(["a", "b"])[cells // 30]
        observations = Observations.through(
            lambda x: x.ravel()[cells], values, 0.5, {"x": cells % 30}, variables, **kinds
        )
    mean, new = serial_update(np.zeros(grid.shape), anomalies, observations, Localization(grid, 8, cutoff=np.inf))

    distance = np.arange(60) % 30 - cells[:, None] % 30
    tapers = np.exp(-((distance / np.array([[8], [8], [2], [2]])) ** 2) / 2)
    tapers[2:, :30] = 0
    expected = helpers.serial_update(np.zeros(60), anomalies.reshape(6, -1), np.eye(60)[cells], values, 0.5, tapers)
    np.testing.assert_allclose(mean.ravel(), expected[0], atol=1e-10)
    np.testing.assert_allclose(new.reshape(6, -1), expected[1], atol=1e-10)
