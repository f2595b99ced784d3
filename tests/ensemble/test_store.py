"""Members that wait on disk."""

import errno
import os

import numpy as np
import pytest

from pcanen import PcanenError, PcanenWarning
from pcanen.ensemble import disk
from pcanen.ensemble.store import Store, cell_by_cell
from tests.memory import on_linux, peak_growth, spill

pytestmark = on_linux


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_store_gives_numpys_answers_and_leaves_no_file(on_disk, rng, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    if on_disk:
        spill(monkeypatch, 4000)
    values = rng.standard_normal((5, 3, 700))
    members = Store.of(values, 5)
    assert disk.holds(members[::-1, 1:].array) == disk.holds(members.map(np.square).array) == on_disk
    assert not disk.holds(members.array + 1)
    assert not list(tmp_path.iterdir())
    np.testing.assert_allclose(members[:, 1].mean(), values[:, 1].mean(axis=0))
    np.testing.assert_array_equal(members.take([4, 0]).array, values[[4, 0]])
    np.testing.assert_array_equal(members[..., 5:9].load([3, 1]), values[[3, 1], :, 5:9])
    np.testing.assert_array_equal(members.map(np.square).array, values**2)
    np.testing.assert_array_equal(members.across(lambda cells: cells[1:] - cells[0], 4).array, values[1:] - values[0])
    members.multiply(values[0])
    np.testing.assert_allclose(members.centre(), (values * values[0]).mean(axis=0))
    np.testing.assert_allclose(members.variance(), (values * values[0]).var(axis=0, ddof=1))


def test_only_the_member_in_use_takes_memory():
    members = Store.zeros((16, 2**22), np.uint8)
    assert peak_growth(lambda: [member.fill(1) for member in members]) < members.array.nbytes / 4
    assert peak_growth(members.array.all) > members.array.nbytes / 2
    assert members.array.all()


def test_a_full_temporary_folder_leaves_the_members_in_memory_if_they_fit(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "posix_fallocate", refuse)
    with pytest.warns(PcanenWarning, match=r"No space left on device.*set TMPDIR"):
        assert not disk.holds(disk.allocate((3, 4), np.float32))
    with pytest.raises(PcanenError, match=r"No space left on device.*set TMPDIR"):
        Store.zeros((2**20, 2**30), np.float32)


@pytest.mark.parametrize("window", [np.s_[1], np.s_[::-1, 1:, 2:], np.s_[:, 0, :, 3:9], np.s_[2, ..., ::2], np.s_[:0]])
def test_write_is_assignment(window, rng):
    members, expected = Store(disk.allocate((4, 3, 9, 500), np.float32)), np.zeros((4, 3, 9, 500), np.float32)
    values = rng.standard_normal(expected[window].shape)
    members[window].write(values)
    expected[window] = values
    np.testing.assert_array_equal(members.array, expected)


def test_a_large_field_is_worked_on_in_stretches_and_waits_on_disk(rng, monkeypatch):
    spill(monkeypatch, 4000)
    field, scales = rng.standard_normal((7, 900)), rng.standard_normal((7, 1))
    product = cell_by_cell(np.multiply, field, scales)
    assert disk.holds(product)
    disk.release_all()
    np.testing.assert_array_equal(product, field * scales)


@pytest.mark.parametrize(
    ("shape", "dtype", "fits"), [((3, 4), "f4", True), ((3, 4), "f8", False), ((5, 4), "f4", False)]
)
def test_new_members_take_the_room_of_spare_ones_only_if_it_fits(shape, dtype, fits):
    spare, values = Store(np.ones(shape, dtype)), np.arange(12, dtype="f4").reshape(3, 4)
    members = Store.of(values, 3, spare)
    np.testing.assert_array_equal(members.array, values, strict=True)
    assert np.shares_memory(members.array, spare.array) == fits
