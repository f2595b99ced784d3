"""What a report says about the jobs that it finds."""

from collections.abc import Iterator, Sequence

from pcanen.reports import analyses, days, twins
from pcanen.reports.page import Section, text
from pcanen.reports.runs import Run, grouped

_SCORES = ("step", "seconds", "loss", "reconstruction_error", "rmse", "explained")


def sections(runs: Sequence[Run]) -> Iterator[Section]:
    commands = grouped(runs, lambda run: run.summary["command"])
    ranked = sorted(commands.get("twin", []), key=lambda run: run.rmse)
    yield from twins.sections(ranked)
    yield from _analysis_sections([run for run in commands.get("analyze", []) if run.done])
    trained = [run for run in commands.get("train", []) if run.done]
    if trained:
        yield _table("Networks", "The last record of each.", trained, _SCORES)
    if libraries := commands.get("simulate"):
        yield _table("Libraries", "", libraries, ("states",))
    if ranked or trained:
        from pcanen.reports import networks  # it starts JAX

        yield from networks.sections([run for run in ranked if run.done], trained)
    main = commands.get("twin") or commands.get("analyze") or runs
    shared = [
        [name, text(value)]
        for name, value in main[0].settings.items()
        if all(run.settings.get(name, ...) == value for run in main)
    ]
    shared += [[f"{name} version", version] for name, version in main[0].summary["versions"].items()]
    note = f"Those that every {main[0].summary['command']} job here shares."
    yield Section("Settings", note, [["setting", "value"], *shared], folded=True)


def _analysis_sections(runs: Sequence[Run]) -> Iterator[Section]:
    """Analyses side by side that follow one another are a run of days, of which the last is shown in full."""
    groups = grouped(runs, lambda run: run.folder.parent)
    if len(groups) > 1 and days.in_order(runs) is not None:  # kept by month, or each inside its day's folder
        groups = {runs[0].folder.parent: list(runs)}
    for parent, group in groups.items():
        ordered = days.in_order(group)
        for section in days.sections(ordered) if ordered else ():
            yield section._replace(title=f"{section.title}: {parent.name}") if len(groups) > 1 else section
        for run in ordered[-1:] if ordered else group:
            name = f"{parent.name}/{run.name}" if len(groups) > 1 else run.name
            yield from analyses.sections(run, name, alone=len(groups) == 1 and (bool(ordered) or len(group) == 1))


def _table(title: str, note: str, runs: Sequence[Run], keys: Sequence[str]) -> Section:
    keys = [key for key in keys if any(key in run.summary for run in runs)]
    rows = [[run.name, *(text(run.summary.get(key, "")) for key in keys)] for run in runs]
    return Section(title, note, [["job", *keys], *rows])
