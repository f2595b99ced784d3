"""What a report says about twin experiments."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import xarray as xr

from pcanen.reports import assimilation
from pcanen.reports.page import Section, text
from pcanen.reports.runs import Run, grouped, varied

_MAIN_SETTINGS = [
    f"method.{name}"
    for name in ("forecasts", "source", "members", "radius", "spread", "weight", "noise", "patches", "inflation")
]


def sections(twins: list[Run]) -> Iterator[Section]:
    """`twins` are in order of RMSE. Errors on different models do not compare, so each has its own sections."""
    models = grouped(twins, lambda run: run.model)
    for model, runs in models.items():
        for section in _model_sections(runs):
            yield section._replace(title=f"{section.title}: {model}") if len(models) > 1 else section


def _model_sections(twins: list[Run]) -> Iterator[Section]:
    swept = [name for name in varied(twins) if name != "method.name"]
    header = [
        "rank",
        "method",
        "RMSE",
        "less the best's",
        "forecast RMSE",
        "spread",
        "CRPS",
        "forecasts",
        "ms a cycle",
        "settings",
    ]
    rows = [header]
    for rank, run in enumerate(twins, start=1):
        scores = ["diverged", "", "", "", "", "", ""]
        if run.done:
            own = run.summary
            scores = [
                run.score,
                run.difference(twins[0]),
                *(f"{own[key]:.3f}" for key in ("forecast_rmse", "spread", "crps")),
            ]
            scores += [str(own["forecasts_per_cycle"]), f"{1e3 * own['seconds_per_cycle']:.1f}"]
        rows.append([str(rank), run.method, *scores, _overrides(run, swept).replace("method.", "")])
    note = (
        "Analysis RMSE after the burn-in: the mean over trials, and its standard error. "
        "Differences from the best job are paired by truth, and are blank where the two share none."
    )
    yield Section("Ranking", note, rows)

    done = [run for run in twins if run.done]
    methods = grouped(done, lambda run: run.method)
    if not methods:
        return
    model = {"DoubleGyre": "model=double_gyre ", "Atmosphere": "model=atmosphere "}.get(done[0].model, "")
    commands = [
        [name, f"{group[0].rmse:.3f}", f"{model}method={name} {_overrides(group[0], _MAIN_SETTINGS + swept)}"]
        for name, group in methods.items()
    ]
    note = "The best of several jobs flatters itself: confirm it on other seeds."
    yield Section("Best settings", note, [["method", "RMSE", "arguments of pcanen twin"], *commands])
    trials = {
        name: [_scores(path) for path in sorted(group[0].folder.glob("trial-*[0-9].nc"))]
        for name, group in methods.items()
    }
    if trials := {name: own for name, own in trials.items() if own}:
        yield Section("Errors and ranks", "Each method's best job.", figure=assimilation.errors_and_ranks(trials))
    if (fields := _last_fields(done[0].folder / "trial-0.nc")) is not None:
        note = f"The last cycle of the first trial of the best job, {done[0].method}."
        yield Section("Truth, error and spread", note, figure=assimilation.truth_error_and_spread(fields))
    within = dict.fromkeys(name for group in methods.values() for name in varied(group))
    if len(counts := {run.summary["forecasts_per_cycle"] for run in done}) > 1:
        within.pop("method.forecasts", None)  # it has a figure of its own
    numeric = [name for name in within if len({run.settings[name] for run in done if run.numeric(name)}) > 1]
    if numeric:
        yield Section(
            "Sweep",
            "Dots are jobs; lines join the best at each value.",
            figure=assimilation.parameter_sweep(done, numeric[:4]),
        )
    if len(methods) == 1 and len(numeric) in (2, 3) and all(run.numeric(name) for run in done for name in numeric):
        by_length = sorted(numeric, key=lambda name: -len({run.settings[name] for run in done}))
        yield Section(
            "Parameter grid", "The best job is in bold.", figure=assimilation.parameter_grid(done, *by_length)
        )
    if len(counts) > 1:
        note = "The best job of each method at each number of forecasts, with its standard error."
        yield Section("RMSE against forecasts", note, figure=assimilation.against_forecasts(done))
    rated = [run for run in done if run.summary.get("reconstruction_error")]
    if len({run.summary["reconstruction_error"] for run in rated}) > 1:
        yield Section("RMSE against reconstruction error", "", figure=assimilation.against_reconstruction(rated))


def _scores(path: Path) -> xr.Dataset:
    with xr.open_dataset(path) as trial:
        return trial[["analysis_error", "rms_spread", "rank_histogram"]].load()


def _overrides(run: Run, names: Sequence[str]) -> str:
    given = [name for name in dict.fromkeys(names) if run.settings.get(name) is not None]
    return " ".join(f"{'+' * name.startswith('truth.')}{name}={text(run.settings[name])}" for name in given)


def _last_fields(path: Path) -> xr.Dataset | None:
    """None unless the trial kept its states, and they are maps."""
    if not path.exists():
        return None
    with xr.open_dataset(path) as trial:
        if "truth" not in trial or trial["truth"].ndim < 3 or ("layer" in trial.dims and trial["truth"].ndim < 4):
            return None
        return trial[["truth", "analysis", "spread"]].isel(cycle=-1).load()
