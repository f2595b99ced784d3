"""An analysis leaves no file open, and several can run at once."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr

import pcanen
from tests.files.model_files import regular, shaken


def write_inputs(folder):
    """The forecast has a field that is not analysed, as every model's has."""
    forecast = regular()
    forecast["bathymetry"] = forecast.temp.isel(time=0, drop=True).drop_attrs(deep=False) * 10
    folder.mkdir(exist_ok=True)
    forecast.to_netcdf(folder / "forecast.nc")
    shaken(regular(), ["temp"]).to_netcdf(folder / "library.nc")
    table = pd.DataFrame({"lat": [1.2], "lon": [10.3], "value": [21.5], "error_sd": [0.1]})
    table.to_csv(folder / "obs.csv", index=False)
    return forecast, [folder / name for name in ("forecast.nc", "obs.csv", "library.nc")]


def open_files(folder):
    return [file.path for file in psutil.Process().open_files() if file.path.startswith(str(folder))]


def test_a_forecast_that_is_rewritten_is_read_anew_while_the_last_result_is_held(tmp_path):
    forecast, paths = write_inputs(tmp_path)
    yesterday = pcanen.analyze(*paths, "enoi", radius=25)
    assert not open_files(tmp_path)

    warmer = forecast.assign(temp=forecast.temp + 0.7, bathymetry=forecast.bathymetry + 1)
    warmer.to_netcdf(tmp_path / "new.nc")
    shutil.copyfile(tmp_path / "new.nc", paths[0])
    today = pcanen.analyze(*paths, "enoi", radius=25)
    np.testing.assert_allclose(today.analysis.temp - today.increment.temp, warmer.temp)
    np.testing.assert_array_equal(yesterday.analysis.bathymetry, forecast.bathymetry)
    assert not open_files(tmp_path)


def test_a_library_that_is_read_again_on_the_next_day_is_closed_again(tmp_path):
    forecast, (_, *paths) = write_inputs(tmp_path)
    yesterday = pcanen.analyze(forecast, *paths, "anenoi", radius=25)
    later = forecast.assign_coords(time=forecast.time + np.timedelta64(1, "D"))
    today = pcanen.analyze(later, *paths, "anenoi", radius=25, previous=yesterday)
    assert today.carried.opened.library is yesterday.carried.opened.library
    assert not open_files(tmp_path)


def test_a_refusal_leaves_no_file_open(tmp_path):
    _, paths = write_inputs(tmp_path)
    with pytest.raises(pcanen.PcanenError, match="salt") as refusal:
        pcanen.analyze(*paths, "enoi", variables=["salt"])
    assert refusal.traceback  # it holds the frames that opened the files
    assert not open_files(tmp_path)


def test_analyses_on_several_threads_give_what_each_gives_alone(tmp_path):
    folders = [tmp_path / str(number) for number in range(4)]
    inputs = {folder: write_inputs(folder)[1] for folder in folders}
    alone = pcanen.analyze(*inputs[folders[0]], "enoi", radius=25).analysis

    def analyse_twice(folder):
        for day in "ab":
            pcanen.analyze(*inputs[folder], "enoi", radius=25, out=folder / day)

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(analyse_twice, folders))
    for folder in folders:
        np.testing.assert_array_equal(xr.load_dataset(folder / "b/analysis.nc").temp, alone.temp)
