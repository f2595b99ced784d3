"""A cluster whose scheduler or worker has no pcanen, or another, on the loopback address."""

import sys

import pytest

from pcanen import PcanenError
from pcanen.tiles.client import cluster

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    with cluster(workers=1) as started:
        yield started


def join(client):
    with cluster(scheduler=client.scheduler.address):
        pass


def test_a_scheduler_without_pcanen_is_refused(client, monkeypatch):
    join(client)
    monkeypatch.setitem(sys.modules, "pcanen", None)  # the scheduler runs in this process
    with pytest.raises(PcanenError, match=r"the Dask scheduler at \S+ cannot import pcanen"):
        join(client)


def test_a_worker_without_pcanen_or_with_another_is_refused(client, tmp_path):
    def install(folder):
        for name in [name for name in sys.modules if name.split(".")[0] == "pcanen"]:
            del sys.modules[name]
        if folder is None:
            sys.modules["pcanen"] = None
        else:
            sys.path.insert(0, folder)

    join(client)
    client.run(install, None)
    with pytest.raises(PcanenError, match=r"the Dask worker at tcp://127\S+ cannot import pcanen; install this one"):
        join(client)

    (tmp_path / "pcanen").mkdir()
    (tmp_path / "pcanen/__init__.py").write_text("__version__ = '0.0.7'\n")
    client.run(install, str(tmp_path))
    with pytest.raises(PcanenError, match=r"worker at \S+ has another pcanen, 0\.0\.7"):
        join(client)
