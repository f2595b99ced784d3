import os

import numpy as np
import pytest
from hypothesis import settings

import pcanen
from pcanen.cli.main import main

from .emulators import drift_archive, drift_emulator, drift_grid  # noqa: F401 (fixtures)
from .helpers import TINY, sea

# The tests' networks are tiny, so XLA would spend far longer optimising them than it could save.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")
settings.register_profile("quick", max_examples=30, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def full_precision():
    """A card otherwise rounds matrix products to TF32."""
    import jax

    with jax.default_matmul_precision("float32"):
        yield


@pytest.fixture(scope="session")
def small():
    return pcanen.MultiscaleL96(K=9, J=16)


@pytest.fixture(scope="session")
def states(small):
    """A library for the small model."""
    return small(np.random.default_rng(1).standard_normal((200, small.grid.size)), 6.0)


@pytest.fixture(scope="session")
def ocean():
    return sea()


@pytest.fixture(scope="session")
def ocean_network(ocean):
    return pcanen.train(library=ocean.isel(time=slice(0, -1)), seasonal=True, **TINY | {"stride": 2, "window": 8})


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `pcanen ...` in an empty folder. With `refused`, checks for a one-line refusal holding those words."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, refused=None):
        status = main([str(argument) for argument in arguments])
        output = capsys.readouterr()
        if refused is None:
            assert status == 0, output.err
        else:
            assert status != 0
            assert len(output.err.splitlines()) == 1, output.err
            assert refused in output.err
        return output

    return run
