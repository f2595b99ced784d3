"""Arrays that wait on disk."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest

from pcanen import PcanenError, PcanenWarning
from pcanen.ensemble import store as scratch

pytestmark = pytest.mark.skipif(not hasattr(os, "posix_fallocate"), reason="members stay in memory on this system")


def resident_file_bytes():
    lines = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return 1024 * sum(int(lines[name].split()[0]) for name in ("RssFile", "RssShmem"))


def test_members_on_disk_keep_their_values_and_leave_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    values = np.random.default_rng(0).standard_normal((5, 3, 700))
    members = scratch.stack_members(values, 5, on_disk=True)
    assert scratch.is_on_disk(members[::-1, 1:])
    assert not scratch.is_on_disk(members + 1)
    assert not list(tmp_path.iterdir())
    np.testing.assert_allclose(scratch.average_members(members[:, 1]), values[:, 1].mean(axis=0))
    np.testing.assert_array_equal(scratch.take_members(members, [4, 0]), values[[4, 0]])
    np.testing.assert_array_equal(scratch.load_members(members[..., 5:9], [3, 1]), values[[3, 1], :, 5:9])
    np.testing.assert_array_equal(scratch.multiply_members(members, values[0]), values * values[0])


def test_only_the_member_in_use_takes_memory():
    members, before = scratch.allocate((16, 2**22), np.uint8, on_disk=True), resident_file_bytes()
    for member in scratch.each(members):
        member[:] = 1
        assert resident_file_bytes() - before < members.nbytes / 4
    assert members.all()
    assert resident_file_bytes() - before > members.nbytes / 2


def test_a_full_temporary_folder_leaves_the_members_in_memory_if_they_fit(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "posix_fallocate", refuse)
    with pytest.warns(PcanenWarning, match=r"No space left on device.*set TMPDIR"):
        assert not scratch.is_on_disk(scratch.allocate((3, 4), np.float32, on_disk=True))
    with pytest.raises(PcanenError, match=r"No space left on device.*set TMPDIR"):
        scratch.allocate((2**20, 2**30), np.float32, on_disk=True)


@pytest.mark.parametrize("window", [np.s_[1], np.s_[::-1, 1:, 2:], np.s_[:, 0, :, 3:9], np.s_[2, ..., ::2], np.s_[:0]])
def test_put_is_assignment(window):
    members, expected = scratch.allocate((4, 3, 9, 500), np.float32, on_disk=True), np.zeros((4, 3, 9, 500), np.float32)
    values = np.random.default_rng(0).standard_normal(expected[window].shape)
    scratch.put(members[window], values)
    expected[window] = values
    np.testing.assert_array_equal(members, expected)
