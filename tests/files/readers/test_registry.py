"""The table of readers, another package's additions to it, and what `inspect` says and writes."""

import re
from pathlib import Path

import numpy as np
import pytest

from pcanen import PcanenError, PcanenWarning
from pcanen.files.readers import products, registry
from pcanen.files.tables.types import KEYS

from ..observing import field, forecast, points, read

SST = forecast(sst=field(288, "K"))
DOCS = Path(__file__).parents[3] / "docs"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a package of one module, with an entry point for it."""

    def install_module(name, code):
        (tmp_path / f"{name}.py").write_text(code)
        (tmp_path / f"{name}-1.dist-info").mkdir()
        (tmp_path / f"{name}-1.dist-info/METADATA").write_text(f"Name: {name}\nVersion: 1\n")
        (tmp_path / f"{name}-1.dist-info/entry_points.txt").write_text(f"[pcanen.readers]\n{name} = {name}\n")
        monkeypatch.syspath_prepend(tmp_path)
        registry.readers.cache_clear()

    yield install_module
    registry.readers.cache_clear()


def test_the_manuals_reader_is_found_by_its_entry_point(install, tmp_path):
    manual = (DOCS / "architecture.md").read_text("utf-8")
    install("drifters", re.search(r"## Adding a reader.*?```python\n(.*?)```", manual, re.DOTALL)[1])
    (tmp_path / "a.drift").write_text('[{"id": "A", "position": [33, -37], "celsius": 15}]')
    found = read(SST, tmp_path / "a.drift", error_sd=1)
    assert (found.values[0], found.platform[0], found.flags) == (288.15, "A", ["used"])
    (tmp_path / "a.drift").rename(tmp_path / "a.json")
    assert read(SST, {"a": {"files": tmp_path / "a.json", "reader": "drifters"}}, error_sd=1).flags == ["used"]
    (tmp_path / "b.drift").write_text("[{")
    with pytest.raises(PcanenError, match=r"the reader drifters cannot read .*b\.drift"):
        read(SST, tmp_path / "b.drift", error_sd=1)


def test_a_reader_that_cannot_be_loaded_does_not_stop_the_others(install):
    install("broken", "import absent_library")
    with pytest.warns(PcanenWarning, match="reader broken .* is left out"):
        assert read(SST, points(sst=[288.0] * 3), error_sd=1).flags == ["used"] * 3


def test_the_manual_has_every_key_and_every_product():
    manual = (DOCS / "observation-types.md").read_text("utf-8")
    assert [name for name in [*KEYS, *products.products()] if f"`{name}`" not in manual] == []


def test_inspect_names_the_description_and_writes_one_that_reads_the_same(command):
    pixels = {"sses_bias": [0.25] * 3, "sses_standard_deviation": [0.4] * 3, "quality_level": [5, 3, 5]}
    points(sea_surface_temperature=[288.0] * 3, **pixels).to_netcdf("o.nc")
    assert "product description: ghrsst" in command("inspect", "o.nc", "write=types.yaml").out
    assert "sses_bias" in Path("types.yaml").read_text() and "analysed_sst" not in Path("types.yaml").read_text()
    shipped, written = read(SST, "o.nc"), read(SST, "types.yaml")
    np.testing.assert_array_equal([written.values, written.errors], [[287.75] * 3, [0.4] * 3])
    assert written.flags == shipped.flags == ["used", "bad_qc", "used"]
    assert "type ghrsst:" in command("inspect", "types.yaml").out
    command("inspect", "o.nc", "write=types.yaml", refused="exists")
    bare = {"a": {"files": "o.nc", "product": False, "error_sd": 1}}
    assert read(SST, bare).values.tolist() == [288] * 3
