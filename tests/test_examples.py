"""The examples that cycle a model."""

import runpy
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import pcanen

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
def test_two_cycles_of_the_moist_atmosphere(tmp_path, monkeypatch):
    """Its first week from rest is the library. The first forecast is three days old."""
    pytest.importorskip("jcm")
    monkeypatch.syspath_prepend(EXAMPLES / "jcm")
    moist, nature, cycle = map(import_module, ("moist", "nature", "cycle"))
    states = moist.run(moist.at_rest("2000-12-31T18"), 30)
    (tmp_path / "archive").mkdir()
    states.isel(time=slice(28)).to_netcdf(tmp_path / "archive/2001-01.nc")
    truth = states.isel(time=[28, 29])
    stale = states.isel(time=[16]).assign_coords(time=truth["time"].values[:1])

    results = list(cycle.cycle(tmp_path, [stale], nature.observe_run(truth, seed=0), method="enoi"))
    assert [result.summary["time"] for result in results] == ["2001-01-08T00:00:00", "2001-01-08T06:00:00"]
    for number, (result, free) in enumerate(zip(results, [stale, moist.forecast(stale)], strict=True)):
        errors, free_errors = (nature.rmse(state, truth.isel(time=[number])) for state in (result.analysis, free))
        assert np.less(list(errors.values()), 0.8 * np.array(list(free_errors.values()))).all()
        assert result.analysis["specific_humidity"].min() >= min(free["specific_humidity"].min(), 0)


def test_two_days_of_the_tutorials_ocean(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES / "daily")
    ocean = import_module("ocean")
    monkeypatch.setattr(ocean, "SPIN_UP_DAYS", 0)
    ocean.write_inputs(library_days=30, days=2)
    runpy.run_path(str(EXAMPLES / "daily/cycle.py"))["cycle"](Path("enoi"))

    first_error = pcanen.verify("forecast.nc", truth="truth.nc").series["rmse"].item()
    errors = pcanen.verify("enoi", truth="truth.nc").series["rmse"]
    assert errors[1] < errors[0] < first_error
