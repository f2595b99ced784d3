"""What the jobs of a sweep share is computed once, whatever the file system can lock."""

import errno
import os

import numpy as np
import pytest

from pcanen.cli.cache import compute_once


@pytest.mark.filterwarnings("ignore:.*flock")
@pytest.mark.parametrize("failure", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_still_serves(tmp_path, monkeypatch, failure):
    def refuse(*_):
        raise OSError(failure, os.strerror(failure))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    compute_once(tmp_path, "truth", 1, lambda: {"x": np.arange(3)})
    assert compute_once(tmp_path, "truth", 1, pytest.fail)["x"].tolist() == [0, 1, 2]
