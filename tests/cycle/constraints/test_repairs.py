import numpy as np
import xarray as xr

from pcanen.reports.pictures import collect_maps
from tests.cycle.constraints.states import analyse, observe, repairs_of, smooth, state, unrepaired, values_of


def test_repairs_are_counted_and_mapped(tmp_path):
    members = [state(q=smooth(seed).clip(0), heat=smooth(seed)) for seed in range(8)]
    rows = observe(state(heat=smooth(99) - 1).heat, 0.1)
    free = values_of(unrepaired(members, rows), "q")
    result = analyse(members, rows, out=tmp_path, figures=False)

    repair = repairs_of(result)["floor", "q"]
    assert (repair["values"], repair["columns"]) == ((free < 0).sum(), (free < 0).any(axis=0).sum())
    assert repair["largest"] == -free.min()
    assert result.summary["constraints"] == ["q has a floor at 0"]
    counts = xr.load_dataset(tmp_path / "repairs.nc")
    assert list(counts) == ["q_floor"]
    np.testing.assert_array_equal(counts.q_floor, (free < 0).sum(axis=0))
    assert "q (floor)" in collect_maps(tmp_path)["repairs"].axes[0].get_title("left")

    analyse(members, rows, None, {"learn": False}, out=tmp_path, overwrite=True, figures=False)
    assert not (tmp_path / "repairs.nc").exists()
