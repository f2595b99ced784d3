"""A cached kernel is used only if it is what would be compiled now, and a cache that fails stops nothing."""

import ast
import errno
import sys
from importlib import import_module
from pathlib import Path

import pytest
from llvmlite import binding
from numba.core.caching import IndexDataCacheFile

from pcanen import kernels
from pcanen.kernels import cache

KERNEL = """
from pcanen.kernels.runtime import kernel
from .parts import middle

@kernel
def scale(x):
    return middle.FACTOR * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Writes a package whose kernel reads a constant two imports away, and imports it as a new process would."""
    package = tmp_path / "toy"
    (package / "parts").mkdir(parents=True)
    (package / "top.py").write_text(KERNEL)
    (package / "parts/middle.py").write_text("from ..constants import FACTOR\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))

    def forget():
        cache.fingerprint.cache_clear()
        for name in [name for name in sys.modules if name.split(".")[0] == "toy"]:
            del sys.modules[name]

    def run(factor=2, unrelated=""):
        (package / "constants.py").write_text(f"FACTOR = {factor}\n")
        (package / "unrelated.py").write_text(unrelated)
        forget()
        scale = import_module("toy.top").scale
        return scale(10), "cached" if scale.stats.cache_hits else "compiled"

    yield run
    forget()


def test_a_kernel_is_compiled_again_only_if_a_file_that_it_imports_changes(start):
    assert start() == (20, "compiled")
    assert start(unrelated="x = 1") == (20, "cached")
    assert start(factor=3) == (30, "compiled")


def test_a_kernel_from_a_processor_with_another_vector_width_is_not_used(start, monkeypatch):
    start()
    features = binding.get_host_cpu_features()
    features["avx512f"] = not features.get("avx512f")
    monkeypatch.setattr(binding, "get_host_cpu_features", lambda: features)
    assert start() == (20, "compiled")


def test_a_disk_that_fills_after_the_index_neither_stops_the_work_nor_revives_old_code(start, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    start()
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", refuse)
    assert start(factor=3) == (30, "compiled")
    assert start(factor=3) == (30, "compiled")


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_entry_is_passed_over(start, tmp_path, pattern):
    start()
    (entry,) = (tmp_path / "cache").rglob(pattern)
    entry.write_bytes(entry.read_bytes()[:40])
    assert start() == (20, "compiled")


def test_kernels_import_each_other_only_in_the_way_that_the_fingerprint_follows():
    for path in Path(kernels.__file__).parent.rglob("*.py"):
        module = ast.parse(path.read_bytes())
        for node in ast.walk(module):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert "pcanen" not in ast.unparse(node), path
                assert node in module.body or not getattr(node, "level", 0), path
