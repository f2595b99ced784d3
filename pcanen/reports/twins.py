"""What a report says about twin experiments."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import xarray as xr

from pcanen.reports import assimilation
from pcanen.reports.page import Section
from pcanen.reports.runs import Run, find_varied_settings, group_runs
from pcanen.reports.text import format_setting

_MAIN_SETTINGS = [
    f"method.{name}"
    for name in ("forecasts", "source", "members", "radius", "spread", "weight", "noise", "patches", "inflation")
]
_MODEL_ARGUMENTS = {"DoubleGyre": ["model=double_gyre"], "Atmosphere": ["model=atmosphere"]}
_SCORES = ["RMSE", "less the best's", "forecast RMSE", "spread", "CRPS", "forecasts", "ms a cycle"]
_MOST_SWEPT = 4


def build_sections(twins: list[Run]) -> Iterator[Section]:
    """`twins` are in order of RMSE. Errors on different models do not compare, so each has its own sections."""
    models = group_runs(twins, lambda run: run.model)
    for model, runs in models.items():
        for section in _build_model_sections(runs):
            yield section.qualify(model) if len(models) > 1 else section


def _build_model_sections(twins: list[Run]) -> Iterator[Section]:
    swept = [name for name in find_varied_settings(twins) if name != "method.name"]
    yield _rank(twins, swept)
    done = [run for run in twins if run.done]
    if not done:
        return
    best_jobs = [runs[0] for runs in group_runs(done, lambda run: run.method).values()]
    yield _list_best_settings(best_jobs, swept)
    yield from _show_errors(best_jobs)
    yield from _show_sweep(done)
    yield from _show_costs(done)


def _rank(twins: list[Run], swept: list[str]) -> Section:
    rows = [["rank", "method", *_SCORES, "settings"]]
    for rank, run in enumerate(twins, start=1):
        settings = " ".join(_write_overrides(run, swept)).replace("method.", "")
        rows.append([str(rank), run.method, *_format_scores(run, twins[0]), settings])
    note = (
        "Analysis RMSE after the burn-in: the mean over trials, and its standard error. "
        "Differences from the best job are paired by truth, and are blank where the two share none."
    )
    return Section("Ranking", note, rows)


def _format_scores(run: Run, best: Run) -> list[str]:
    if not run.done:
        return ["diverged", *("" for _ in _SCORES[1:])]
    return [
        run.score,
        run.compare(best),
        *(f"{run.summary[key]:.3f}" for key in ("forecast_rmse", "spread", "crps")),
        str(run.summary["forecasts_per_cycle"]),
        f"{1e3 * run.summary['seconds_per_cycle']:.1f}",
    ]


def _list_best_settings(best_jobs: list[Run], swept: list[str]) -> Section:
    rows = [["method", "RMSE", "arguments of pcanen twin"]]
    for run in best_jobs:
        model = _MODEL_ARGUMENTS.get(run.model, [])
        arguments = [*model, f"method={run.method}", *_write_overrides(run, _MAIN_SETTINGS + swept)]
        rows.append([run.method, f"{run.rmse:.3f}", " ".join(arguments)])
    return Section("Best settings", "The best of several jobs flatters itself: confirm it on other seeds.", rows)


def _show_errors(best_jobs: list[Run]) -> Iterator[Section]:
    """From the trials' files, as far as they were kept."""
    trials = {}
    for run in best_jobs:
        if paths := sorted(run.folder.glob("trial-*[0-9].nc")):
            trials[run.method] = [_read_scores(path) for path in paths]
    if trials:
        yield Section("Errors and ranks", "Each method's best job.", figure=assimilation.draw_errors_and_ranks(trials))
    best = best_jobs[0]
    if (fields := _read_last_fields(best.folder / "trial-0.nc")) is not None:
        note = f"The last cycle of the first trial of the best job, {best.method}."
        yield Section("Truth, error and spread", note, figure=assimilation.draw_truth_error_and_spread(fields))


def _show_sweep(runs: list[Run]) -> Iterator[Section]:
    """RMSE against the numbers that were swept within a method."""
    methods = group_runs(runs, lambda run: run.method)
    varied = dict.fromkeys(name for group in methods.values() for name in find_varied_settings(group))
    if _vary(runs, "forecasts_per_cycle"):
        varied.pop("method.forecasts", None)  # it has a figure of its own
    counts = {name: len({run.settings[name] for run in runs if run.has_number(name)}) for name in varied}
    swept = [name for name, count in counts.items() if count > 1]
    if swept:
        note = "Dots are jobs; lines join the best at each value."
        yield Section("Sweep", note, figure=assimilation.draw_sweep(runs, swept[:_MOST_SWEPT]))
    complete = all(run.has_number(name) for run in runs for name in swept)
    if len(methods) == 1 and len(swept) in (2, 3) and complete:
        longest_first = sorted(swept, key=lambda name: -counts[name])
        figure = assimilation.draw_parameter_grid(runs, *longest_first)
        yield Section("Parameter grid", "The best job is in bold.", figure=figure)


def _show_costs(runs: list[Run]) -> Iterator[Section]:
    """RMSE against what buys it: more forecasts, or a better autoencoder."""
    if _vary(runs, "forecasts_per_cycle"):
        note = "The best job of each method at each number of forecasts, with its standard error."
        yield Section("RMSE against forecasts", note, figure=assimilation.draw_against_forecasts(runs))
    rated = [run for run in runs if run.summary.get("reconstruction_error")]
    if _vary(rated, "reconstruction_error"):
        yield Section("RMSE against reconstruction error", "", figure=assimilation.draw_against_reconstruction(rated))


def _vary(runs: Sequence[Run], key: str) -> bool:
    return len({run.summary[key] for run in runs}) > 1


def _write_overrides(run: Run, names: Sequence[str]) -> list[str]:
    """Those of the settings that the run has, as they would be typed."""
    overrides = []
    for name in dict.fromkeys(names):
        if run.settings.get(name) is not None:
            prefix = "+" if name.startswith("truth.") else ""
            overrides.append(f"{prefix}{name}={format_setting(run.settings[name])}")
    return overrides


def _read_scores(path: Path) -> xr.Dataset:
    with xr.open_dataset(path) as trial:
        return trial[["analysis_error", "rms_spread", "rank_histogram"]].load()


def _read_last_fields(path: Path) -> xr.Dataset | None:
    """None unless the trial kept its states, and they are maps."""
    if not path.exists():
        return None
    with xr.open_dataset(path) as trial:
        if "truth" not in trial or len(set(trial["truth"].dims) - {"cycle", "layer"}) < 2:
            return None
        return trial[["truth", "analysis", "spread"]].isel(cycle=-1).load()
