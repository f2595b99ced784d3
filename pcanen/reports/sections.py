"""What a report says about the jobs that it finds."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from pcanen.errors import PcanenError, warn
from pcanen.experiments.nature import nature_run
from pcanen.geometry.grid import Grid
from pcanen.models.lorenz96 import MultiscaleL96
from pcanen.networks.network import Network
from pcanen.reports import assimilation, training
from pcanen.reports.page import Section
from pcanen.reports.runs import Run, grouped, varied
from pcanen.streams import Stream, generator

_MOST_NETWORKS = 6
_MAIN_SETTINGS = [f"method.{name}" for name in ("members", "radius", "spread", "noise", "patches", "inflation")]


def sections(runs: Sequence[Run]) -> Iterator[Section]:
    commands = grouped(runs, lambda run: run.summary["command"])
    twins = sorted(commands.get("twin", []), key=lambda run: run.rmse)
    if twins:
        yield from _twin_sections(twins)
    for run in commands.get("analyze", []):
        yield from _analysis_sections(run)
    trained = [run for run in commands.get("train", []) if run.done]
    if trained:
        yield _table(
            "Networks",
            "The last record of each.",
            trained,
            ("step", "seconds", "loss", "reconstruction_error", "rmse"),
        )
    if libraries := commands.get("simulate"):
        yield _table("Libraries", "", libraries, ("states",))
    yield from _network_sections([run for run in twins if run.done], trained)
    shared = [
        [name, _text(value)]
        for name, value in runs[0].settings.items()
        if all(run.settings.get(name, ...) == value for run in runs)
    ]
    shared += [[f"{name} version", version] for name, version in runs[0].summary["versions"].items()]
    yield Section("Settings", "Those that all jobs share.", [["setting", "value"], *shared])


def _twin_sections(twins: list[Run]) -> Iterator[Section]:
    swept = [name for name in varied(twins) if name != "method.name"]
    header = [
        "rank",
        "method",
        "RMSE",
        "forecast RMSE",
        "spread",
        "CRPS",
        "forecasts",
        "ms a cycle",
        "settings",
    ]
    rows = [header]
    for rank, run in enumerate(twins, start=1):
        scores = ["diverged", "", "", "", "", ""]
        if run.done:
            own = run.summary
            scores = [
                run.score,
                *(f"{own[key]:.3f}" for key in ("forecast_rmse", "spread", "crps")),
            ]
            scores += [str(own["forecasts_per_cycle"]), f"{1e3 * own['seconds_per_cycle']:.1f}"]
        rows.append([str(rank), run.method, *scores, _overrides(run, swept).replace("method.", "")])
    yield Section("Ranking", "Analysis RMSE after the burn-in: the mean over trials, and its standard error.", rows)

    done = [run for run in twins if run.done]
    methods = grouped(done, lambda run: run.method)
    if not methods:
        return
    commands = [
        [name, f"{group[0].rmse:.3f}", f"method={name} {_overrides(group[0], _MAIN_SETTINGS + swept)}"]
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
    within = dict.fromkeys(name for group in methods.values() for name in varied(group))
    numeric = [name for name in within if len({run.settings[name] for run in done if run.numeric(name)}) > 1]
    if numeric:
        yield Section(
            "Sweep",
            "Dots are jobs; lines join the best at each value.",
            figure=assimilation.parameter_sweep(done, numeric[:4]),
        )
    if len({run.summary["forecasts_per_cycle"] for run in done}) > 1:
        yield Section("RMSE against forecasts", "", figure=assimilation.against_forecasts(done))
    rated = [run for run in done if run.summary.get("reconstruction_error")]
    if len({run.summary["reconstruction_error"] for run in rated}) > 1:
        yield Section("RMSE against reconstruction error", "", figure=assimilation.against_reconstruction(rated))


def _analysis_sections(run: Run) -> Iterator[Section]:
    variables, counts = run.summary["variables"], run.summary["observations"]
    keys = list(next(iter(variables.values())))
    rows = [
        ["variable", *keys],
        *([name, *(_text(scores[key]) for key in keys)] for name, scores in variables.items()),
    ]
    note = "Observations: " + ", ".join(f"{count} {flag}" for flag, count in counts.items() if count) + "."
    picture = run.folder / "increment.png"
    yield Section(f"Analysis {run.folder.name}", note, rows, picture if picture.exists() else None)


def _network_sections(twins: list[Run], trained: list[Run]) -> Iterator[Section]:
    """The paper's pictures of the model and the networks, redrawn from the settings."""
    sources = {run.folder.name: str(run.folder / "network.safetensors") for run in trained}
    named = dict.fromkeys(run.settings["method.network"] for run in twins if "method.network" in run.settings)
    sources |= {"/".join(Path(name).parts[-2:]): name for name in named}
    networks = {}
    for label, source in list(sources.items())[:_MOST_NETWORKS]:
        try:
            networks[label] = Network.load(source)
        except PcanenError as error:
            warn(f"left out of the report: {error}")
    if networks:
        yield Section("Training curves", "", figure=training.curves(networks))

    first = next(iter([*twins, *(run for run in trained if run.settings["library"] is None)]), None)
    if first is None or first.settings["model._target_"] != "pcanen.MultiscaleL96":
        return
    model = MultiscaleL96(
        **{key: value for key, value in first.summary["settings"]["model"].items() if key != "_target_"}
    )
    states = nature_run(model, model.grid, 300, 0.05, 9.0, generator(0, Stream.VALIDATION))
    yield Section("Model evolution", "A free run of the model.", figure=training.evolution(states, 0.05))
    autoencoders = [own for own in networks.values() if _encodes(own, model.grid)]
    if not autoencoders:
        return
    best = next((run.settings for run in twins if "method.noise" in run.settings), {})
    patches = None if "patch" in autoencoders[0].architecture else best.get("method.patches") or 4
    figure = training.shifts_and_members(model.grid, states[0], autoencoders[0], patches, best.get("method.noise", 0.5))
    yield Section(
        "Patch shifts and members",
        "Each member's patches in colour, over the forecast in grey.",
        figure=figure,
    )
    if len(trained) == 1 and (stages := sorted(trained[0].folder.glob("checkpoints/0*.safetensors"))[:-1]):
        autoencoders = [*map(Network.load, stages[:: max(1, len(stages) // 2)][:3]), *autoencoders]
    figure = training.reconstructions(model.grid, states[0], autoencoders)
    yield Section("Reconstructions", "A state that was not trained on, in grey, and its reconstruction.", figure=figure)
    yield Section(
        "Spectra", "Averaged over 15 states.", figure=training.spectra(model.grid, states[::20], autoencoders)
    )


def _encodes(network: Network, grid: Grid) -> bool:
    try:
        network.check(grid)
    except PcanenError:
        return False
    return network.architecture["kind"] != "errors" and grid.size % network.architecture.get("patch", 1) == 0


def _table(title: str, note: str, runs: Sequence[Run], keys: Sequence[str]) -> Section:
    keys = [key for key in keys if any(key in run.summary for run in runs)]
    rows = [[run.folder.name, *(_text(run.summary.get(key, "")) for key in keys)] for run in runs]
    return Section(title, note, [["job", *keys], *rows])


def _scores(path: Path) -> xr.Dataset:
    with xr.open_dataset(path) as trial:
        return trial[["analysis_error", "rms_spread", "rank_histogram"]].load()


def _overrides(run: Run, names: Sequence[str]) -> str:
    given = [name for name in dict.fromkeys(names) if run.settings.get(name) is not None]
    return " ".join(f"{'+' * name.startswith('truth.')}{name}={_text(run.settings[name])}" for name in given)


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else "null" if value is None else str(value)
