import pytest

from pcanen import PcanenError
from pcanen.tiles.client import cluster
from pcanen.tiles.tasks import current_client


def test_a_refused_address_leaves_no_client_for_the_next_analysis():
    pytest.importorskip("distributed")
    with pytest.raises(PcanenError, match="missing port"), cluster(scheduler="tcp://127.0.0.1"):
        pass
    assert current_client() is None


def test_a_scheduler_that_is_joined_is_the_current_one_within_the_block():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(1, processes=False, dashboard_address=None) as running:
        with cluster(scheduler=running.scheduler_address) as client:
            assert current_client() is client
        assert current_client() is None
