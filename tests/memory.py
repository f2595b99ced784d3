"""Making ensembles count as large, and measuring the memory that the process really takes."""

import gc
import re
import sys
from pathlib import Path

import pytest

from pcanen.kernels.allocator import give_back_freed_memory

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs members on disk, and /proc")


def spill(monkeypatch, piece_bytes):
    """Every ensemble now waits on disk, and is read in pieces of `piece_bytes`."""
    monkeypatch.setattr("pcanen.ensemble.store.MEMORY_BYTES", 0)
    monkeypatch.setattr("pcanen.ensemble.anomalies.HOLD_BYTES", 0)
    monkeypatch.setattr("pcanen.methods.sources.movers._AT_ONCE_BYTES", 0)
    monkeypatch.setattr("pcanen.cycle.offline.member_files.CHUNK_BYTES", piece_bytes)
    for module in ("ensemble.store", "tiles.pieces", "cycle.offline.member_faults"):
        monkeypatch.setattr(f"pcanen.{module}.PIECE_BYTES", piece_bytes)


def peak_growth(work):
    """The most bytes by which `work()` raises resident memory: RssAnon, and RssFile, which counts mapped pages."""
    gc.collect()
    give_back_freed_memory()
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from the present size
    before = _peak()
    work()
    return _peak() - before


def _peak():
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
