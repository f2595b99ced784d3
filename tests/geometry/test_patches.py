import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcanen import Grid
from pcanen.geometry.patches import Patches


def test_unpatch_undoes_patch_for_every_shift(rng):
    state, patches = rng.standard_normal((1, 2624)), Patches(Grid(2624, True), 4, members=656)
    cut = patches.cut(state)
    for shift in range(656):
        np.testing.assert_array_equal(cut[shift].ravel(), np.roll(state[0], -shift))
    np.testing.assert_array_equal(patches.join(cut), np.broadcast_to(state, (656, 1, 2624)))


@given(
    st.lists(st.tuples(st.integers(4, 40), st.booleans(), st.integers(1, 4)), min_size=1, max_size=2),
    st.integers(1, 8),
    st.integers(0, 9),
)
def test_any_grid_is_covered_once(axes, stride, overlap):
    sizes, periodic, counts = zip(*axes, strict=True)
    overlap = min(overlap, *(size // count for size, _, count in axes))
    patches = Patches(Grid(sizes, periodic), counts, members=7, stride=stride, overlap=overlap)
    state = np.random.default_rng(stride).standard_normal((2, *sizes))
    assert all(length % stride == 0 for length in patches.window)
    np.testing.assert_allclose(patches.join(patches.cut(state)), np.broadcast_to(state, (7, *state.shape)), atol=1e-5)


def test_no_patch_wraps_a_closed_edge():
    cut = Patches(Grid(50), 3, members=10, stride=4).cut(np.arange(50.0)[None])
    assert (np.diff(cut[..., 0]) == 1).all()


def patched_process(rng, overlap):
    """20,000 members whose patches of 16 are independent draws of a process with covariance exp(-lag / 10)."""
    patches = Patches(Grid(64, True), 4, members=20_000, overlap=overlap)
    lags = np.abs(np.subtract.outer(*[np.arange(patches.window[0])] * 2))
    draws = rng.standard_normal((20_000, 4, len(lags))) @ np.linalg.cholesky(np.exp(-lags / 10)).T
    return patches.join(draws[..., None], power=1)[:, 0]


def test_shifted_patches_multiply_the_covariance_by_a_tent(rng):
    """The paper's section 3.3, within four standard errors at every lag."""
    members, lags = patched_process(rng, 0), np.arange(24)
    products = np.array([(members * np.roll(members, lag, axis=1)).mean(axis=1) for lag in lags])
    found, error = products.mean(axis=1), products.std(axis=1) / np.sqrt(len(members))
    assert (np.abs(found - np.exp(-lags / 10) * np.maximum(1 - lags / 16, 0)) < 4 * error).all()
    assert (np.abs(found - np.exp(-lags / 10))[1:] > 10 * error[1:]).all()


def test_overlap_keeps_the_variance_and_smooths_the_cuts(rng):
    blended, cut = patched_process(rng, 8), patched_process(rng, 0)
    assert blended.var(axis=0) == pytest.approx(1, abs=0.05)
    assert np.diff(blended).var() < 0.8 * np.diff(cut).var()
