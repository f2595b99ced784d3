"""Reports of analyses, of a run of days, and of twins."""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pcanen.reports import assimilation, training
from pcanen.reports.page import write_page
from pcanen.reports.runs import Run, find_runs
from pcanen.reports.sections import build_sections
from pcanen.reports.style import choose_evenly

FIRST_RELEASE = {
    "format_version": 1,
    "status": "done",
    "command": "analyze",
    "settings": {"method": {"name": "enoi"}},
    "versions": {"pcanen": "0.1.0"},
    "observations": {"total": 10, "used": 8, "missing": 0, "outlier": 2},
    "variables": {"sst": {"observations_used": 8, "innovation_rms": 0.5, "residual_rms": 0.1, "spread_rms": 0.2}},
}


def report(folder, summaries):
    for name, summary in summaries.items():
        (folder / name).mkdir(parents=True)
        (folder / name / "summary.json").write_text(json.dumps(FIRST_RELEASE | summary))
    return {section.title: section for section in build_sections(find_runs(folder))}


def lines(axes, along="y"):
    return {line.get_label(): line.get_xydata()[:, "xy".index(along)].tolist() for line in axes.lines}


def test_folders_of_the_first_release_are_each_reported(tmp_path):
    found = report(tmp_path, {"a": {}, "b": {}})
    assert list(found) == ["Analysis a", "Analysis b", "Settings"]
    assert found["Analysis a"].note == "8 of 10 observations were used. Left out: 2 outlier."
    assert found["Analysis a"].rows[1][:4] == ["sst", "8", "0.500", "0.100"]


@pytest.mark.parametrize(
    ("times", "shown", "tick"),
    [
        (["2020-01-09T00:00:00", "2020-01-10T06:00:00", "2020-01-19T00:00:00"], "2020-01-10 06:00", "2020-Jan"),
        (["2020-02-29T00:00:00", "2020-02-30T00:00:00", "2020-03-01T00:00:00"], "2020-02-30", "2020-02-30"),
        (["0001-01-01T00:00:00", "0001-01-02T00:00:30", "0001-01-03T00:00:00"], "0001-01-02 00:00:30", "0001-01-03"),
        (["5.0", "10.0", "15.0"], "10.0", "10"),
        ([None] * 3, "", "1"),
    ],
)
def test_days_are_plotted_in_order_of_time_whatever_their_names(tmp_path, times, shown, tick):
    def day(cycle):
        record = {"variable": "sst", "units": "K", "used": 8, "outliers": cycle, "ratio": 1.0}
        record |= dict.fromkeys(["innovation_mean", "predicted_rms", "spread_rms", "error_rms"], 0.1)
        return {
            "time": times[cycle],
            "cycle": cycle,
            "observations": {"total": 10, "used": 10 - cycle, "outlier": cycle},
            "diagnostics": {"by_variable": [record | {"innovation_rms": 3.0 - cycle}]},
        }

    found = report(tmp_path, {f"day{9 + cycle}": day(cycle) for cycle in range(3)})
    assert [row[0] for row in found["Days"].rows[1:]] == ["day9", "day10", "day11"]
    assert lines(found["Innovations and spread"].figure.axes[0])["RMS innovation"] == [3, 2, 1]
    assert lines(found["Rejections"].figure.axes[1])["outlier"] == [0, 10, 20]
    assert [title for title in found if title.startswith("Analysis")] == ["Analysis day11"]
    assert found["Days"].rows[2][1] == shown
    figure = found["Rejections"].figure
    figure.draw_without_rendering()
    axis = figure.axes[1].xaxis
    assert tick in [label.get_text() for label in (*axis.get_ticklabels(), axis.get_offset_text())]


def test_days_are_pooled_on_each_level_by_their_rows(tmp_path):
    def day(cycle, innovations):
        records = []
        for level, values in innovations.items():
            record = {"variable": "sst", "level": level, "from": 0, "to": 99, "used": len(values), "outliers": 0}
            record |= dict.fromkeys(["innovation_rms", "predicted_rms", "residual_rms"], np.std([*values, *-values]))
            records.append(record | {"innovation_mean": values.mean(), "ratio": 1.0})
        found = {"by_level": records, "levels": {"name": "depth", "units": "m"}, "units": {"sst": "K"}}
        return {"cycle": cycle, "diagnostics": found}

    first, second = {5: np.array([1.0]), 70: np.array([2.0])}, {5: np.array([3.0, -3.0, 9.0])}
    (axes,) = report(tmp_path, {"a": day(0, first), "b": day(1, second)})["Innovations by level"].figure.axes
    assert lines(axes, "x")["RMS innovation"] == pytest.approx([5, 2])
    assert lines(axes, "x")["mean innovation"] == pytest.approx([2.5, 2])
    assert [label.get_text() for label in axes.get_yticklabels()] == ["5", "70"]
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.yaxis_inverted()) == ("sst (K)", "depth (m)", True)


def test_a_harmful_analysis_is_pointed_out_and_users_text_stays_text(tmp_path):
    withheld = {"count": 20, "forecast_rms": 1.0, "analysis_rms": 1.5}
    withheld["variables"] = {"<script>$x$": dict(withheld)}
    found = report(tmp_path, {"a": {"analysis": {"withheld": withheld}, "diagnostics": {"withheld": withheld}}})
    write_page(tmp_path / "report.html", "<b>", list(found.values()))
    page = (tmp_path / "report.html").read_text("utf-8")
    assert re.search(r'class="alert">The analysis is further', page) and 'alert">+50%' in page
    assert "&lt;script&gt;$x$" in page and not re.search("<script|<b>", page)


def test_each_named_type_has_a_row(tmp_path):
    record = {"variables": ["sst"], "rows": 8, "used": 0, "monitored": 8, "outliers": 0, "ratio": 1.5}
    types = [record | {"type": name, "degrees_of_freedom": None} for name in ("", "buoys")]
    found = report(tmp_path, {"a": {"diagnostics": {"by_type": types, "units": {"sst": "K"}}}})
    assert [row[:5] for row in found["By type"].rows[1:]] == [["buoys", "sst (K)", "", "8", "0"]]


def test_each_ensemble_and_hybrid_is_a_curve_through_its_best_jobs(tmp_path):
    def job(name, forecasts, rmse, **settings):
        summary = {"settings": {"method": {"name": name, **settings}}, "forecasts_per_cycle": forecasts}
        return Run(tmp_path, summary | {"rmse": rmse, "rmse_se": 0.01})

    hybrids = [job("hybrid", count, rmse, source="enoi") for count, rmse in ((1, 0.8), (5, 0.9), (5, 0.7))]
    runs = [job("esrf", 25, 0.5), job("esrf", 5, 1.0), *hybrids, job("emulated", 1, 0.6)]
    (axes,) = assimilation.draw_against_forecasts(runs).axes
    curves = {curve.get_label(): curve.lines[0].get_xydata().tolist() for curve in axes.containers}
    assert curves == {"esrf": [[5, 1.0], [25, 0.5]], "hybrid with enoi": [[1, 0.8], [5, 0.7]]}
    assert [label.get_text() for label in axes.texts] == ["emulated 0.60"]


def twin_run(folder, errors, seed=0, cycles=10, **method):
    settings = {"model": {}, "truth": {}, "observe": {}, "dt": 1, "burn_in": None, "spin_up": 1}
    settings |= {"seed": seed, "cycles": cycles, "method": method}
    return Run(folder, {"settings": settings, "trial_rmse": errors, "rmse": float(np.mean(errors))})


def test_differences_are_paired_by_truth(tmp_path):
    best = twin_run(tmp_path, [1.0, 5.0, 9.0])
    assert twin_run(tmp_path, [1.1, 5.2, 9.3]).compare(best) == "+0.200 ± 0.058"
    assert twin_run(tmp_path, [9.5, 0.0], seed=2).compare(best) == "+0.500"
    assert not twin_run(tmp_path, [1.0], seed=3).compare(best)
    assert not twin_run(tmp_path, [1.0], cycles=20).compare(best)


def test_the_parameter_grid_puts_each_job_in_its_cell(tmp_path):
    jobs = [(radius, spread, noise) for radius in (8, 4, 16) for spread in (1, 2) for noise in (0.5, 0.25)]
    runs = [twin_run(tmp_path, [r + s / 10 + n * 100], radius=r, spread=s, noise=n) for r, s, n in jobs[1:]]
    panels = assimilation.draw_parameter_grid(runs, "method.radius", "method.spread", "method.noise").axes
    assert [panel.get_title() for panel in panels[:2]] == ["noise = 0.25", "noise = 0.5"]
    np.testing.assert_allclose(panels[1].images[0].get_array().filled(0), [[54.1, 0, 66.1], [54.2, 58.2, 66.2]])


def test_of_many_networks_a_report_shows_the_best_the_worst_and_some_between():
    assert choose_evenly(range(11), 6) == [0, 2, 4, 6, 8, 10]
    assert choose_evenly("abc", 6) == ["a", "b", "c"]
    assert choose_evenly([], 6) == []


def test_a_two_dimensional_twin_maps_its_error():
    truth = np.arange(6.0).reshape(2, 3)
    fields = {"truth": truth, "analysis": 3 * truth, "spread": 1 + truth}
    figure = assimilation.draw_truth_error_and_spread(
        xr.Dataset({key: (("y", "x"), values) for key, values in fields.items()})
    )
    np.testing.assert_array_equal(figure.axes[1].collections[0].get_array(), 2 * truth)


def test_an_emulators_curve_is_the_change_left_unexplained():
    history = pd.DataFrame({"step": [1, 2], "loss": [0.9, 0.4], "explained": [0.5, 0.75]}).to_dict("records")
    losses, scores = training.draw_curves({"net": SimpleNamespace(training={"history": history})}).axes
    assert (lines(losses), lines(scores)) == ({"net": [0.9, 0.4]}, {"net": [50, 25]})


def test_an_analysis_from_the_command_line_is_reported_with_its_maps(command):
    rng = np.random.default_rng(0)
    axes = {"depth": [5.0, 50, 500], "lat": np.arange(8.0), "lon": np.arange(9.0)}
    states = 10 + rng.standard_normal((12, 1, 1, 1)) + 0.1 * rng.standard_normal((12, 3, 8, 9))
    library = xr.Dataset({"temp": (("time", *axes), states, {"units": "degC"})}, axes)
    library.to_netcdf("library.nc")
    library.mean("time", keep_attrs=True).to_netcdf("forecast.nc")
    table = pd.DataFrame({name: rng.uniform(values[0], values[-1], 40) for name, values in axes.items()})
    table.assign(temp=[10.3] * 37 + [99] * 3, ship=["Fram"] * 37 + ["Maud"] * 3).to_csv("ships.csv", index=False)
    files = "forecast=forecast.nc", "library=library.nc", "observations=ships.csv"
    radii = "method.radius=300", "method.vertical_radius=900"
    command("analyze", *files, "method=enoi", *radii, "error_sd=0.1", "out=day")

    found = {section.title: section for section in build_sections(find_runs(Path("day")))}
    assert found["By platform"].rows[1][:4] == ["Maud", "temp (degC)", "0", "3"]
    assert sum(int(row[2]) for row in found["By level"].rows[1:]) == 37
    assert [row[1] for row in found["By level"].rows] == ["depth", "5", "50", "500"]
    assert found["Analysis day"].rows[1][0] == found["By level"].rows[1][0] == "temp (degC)"
    assert ["radius", "300 km, as given"] in found["Choices"].rows
    assert ["vertical radius", "900"] in found["Choices"].rows
    dots = {line.get_label(): line.get_xydata() for line in found["Flags"].figure.axes[0].lines}
    np.testing.assert_allclose(dots["outlier (3)"], table[["lon", "lat"]][-3:])
    command("report", "day")
    assert Path("day/report/report.html").read_text("utf-8").count("data:image/png") == 4


def test_every_observed_variable_is_drawn_and_its_days_are_joined(tmp_path):
    def day(cycle):
        names = list("abcde") if cycle % 2 == 0 else ["a"]
        record = {"units": "1", "used": 8, "outliers": 0, "ratio": 1.0, "innovation_rms": 1.0 + cycle}
        by_variable = [record | {"variable": name} for name in names]
        variables = {name: {"observations_used": 8 * (name in names)} for name in "abcdef"}
        return {"cycle": cycle, "variables": variables, "diagnostics": {"by_variable": by_variable}}

    panels = report(tmp_path, {str(cycle): day(cycle) for cycle in range(5)})["Innovations and spread"].figure.axes
    assert [panel.get_title("left") for panel in panels] == list("abcde")
    assert lines(panels[4])["RMS innovation"] == [1, 3, 5]
