"""What a report says about the jobs that it finds."""

from collections.abc import Iterator, Sequence

from pcanen.reports import analyses, days, twins, verification
from pcanen.reports.page import Section
from pcanen.reports.runs import Run, group_runs
from pcanen.reports.text import format_setting

_SCORES = ("step", "seconds", "loss", "reconstruction_error", "rmse", "explained")


def build_sections(runs: Sequence[Run]) -> Iterator[Section]:
    commands = group_runs(runs, lambda run: run.summary["command"])
    ranked = sorted(commands.get("twin", []), key=lambda run: run.rmse)
    yield from twins.build_sections(ranked)
    yield from _build_analysis_sections([run for run in commands.get("analyze", []) if run.done])
    for run in commands.get("verify", []):
        scores, series = (verification.read_table(run.folder / name) for name in ("scores.csv", "series.csv"))
        for section in verification.build_sections(scores, series, run.summary):
            yield section.qualify(run.name) if len(runs) > 1 else section
    trainings = [run for run in commands.get("train", []) if run.done]
    if trainings:
        yield Section("Networks", "The last record of each.", _tabulate(trainings, _SCORES))
    if libraries := commands.get("simulate"):
        yield Section("Libraries", "", _tabulate(libraries, ("states",)))
    if ranked or trainings:
        from pcanen.reports import networks  # it starts JAX

        yield from networks.build_sections([run for run in ranked if run.done], trainings)
    yield _list_shared_settings(commands.get("twin") or commands.get("analyze") or runs)


def _build_analysis_sections(runs: Sequence[Run]) -> Iterator[Section]:
    """Analyses side by side that follow one another are a run of days, of which the last is shown in full."""
    groups = group_runs(runs, lambda run: run.folder.parent)
    if len(groups) > 1 and days.sort_by_time(runs) is not None:  # kept by month, or each inside its day's folder
        groups = {runs[0].folder.parent: list(runs)}
    several = len(groups) > 1
    for parent, group in groups.items():
        shown = group
        if sequence := days.sort_by_time(group):
            shown = sequence[-1:]
            for section in days.build_sections(sequence):
                yield section.qualify(parent.name) if several else section
        for run in shown:
            name = f"{parent.name}/{run.name}" if several else run.name
            yield from analyses.build_sections(run, name, alone=not several and len(shown) == 1)


def _list_shared_settings(runs: Sequence[Run]) -> Section:
    first = runs[0]
    rows = [["setting", "value"]]
    for name, value in first.settings.items():
        if all(name in run.settings and run.settings[name] == value for run in runs):
            rows.append([name, format_setting(value)])
    rows += [[f"{name} version", version] for name, version in first.summary["versions"].items()]
    return Section("Settings", f"Those that every {first.summary['command']} job here shares.", rows, folded=True)


def _tabulate(runs: Sequence[Run], keys: Sequence[str]) -> list[list[str]]:
    keys = [key for key in keys if any(key in run.summary for run in runs)]
    rows = [[run.name, *(format_setting(run.summary.get(key, "")) for key in keys)] for run in runs]
    return [["job", *keys], *rows]
