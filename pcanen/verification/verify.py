"""`verify`: the scores of a run of forecasts, alone or against another run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from pcanen.cycle.offline.request import name_input
from pcanen.files.netcdf import closing_files
from pcanen.files.tables.export import write_csv
from pcanen.files.tables.sources import input_paths
from pcanen.support.errors import PcanenError, noting_warnings, warn, whole
from pcanen.support.folders import Folder
from pcanen.support.progress import track
from pcanen.support.provenance import versions
from pcanen.support.storage import PathLike
from pcanen.verification import scores
from pcanen.verification.days import plan_days
from pcanen.verification.regions import Regions
from pcanen.verification.states import plan_states


@dataclass(frozen=True, eq=False)
class Verified:
    """What `verify` returns.

    Attributes:
        scores: a row for each `region`, `variable`, `level` and `lead`. The level NaN stands for all levels.
        series: each variable's RMSE and spread at each `time` and `lead`.
        summary: what was scored and left out, and the variables' units.
    """

    scores: pd.DataFrame
    series: pd.DataFrame
    summary: dict[str, Any]


def verify(
    forecast: Any,
    observations: Any = None,
    truth: Any = None,
    *,
    reference: Any = None,
    initial: Any = None,
    regions: Mapping[str, Mapping[str, Sequence[float]]] | None = None,
    lead: str | timedelta | None = None,
    skip: int = 0,
    window: str | timedelta | None = None,
    library: Any = None,
    layout: PathLike | Mapping[str, Any] | None = None,
    variables: Sequence[str] | None = None,
    periodic: Sequence[str] | None = None,
    decimal: str | None = None,
    error_sd: float | Mapping[str, float] | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Verified:
    """Score forecasts by region, variable, level and lead time. Other keywords are as in `analyze`.

    Args:
        forecast: a path, a glob, an xarray object or a list, or a folder of days from `analyze`. States with the same
            start and valid time are members, and a variable `NAME_spread` is the deviation of `NAME`.
        observations, truth: what verifies it: one of them. A truth is states on the same grid, or a folder of days.
            With neither, a folder of days is scored by its own innovations.
        reference: another run, to be compared with this one on the same values.
        initial: the states that the forecasts started from, for persistence. By default, a forecast's own state at
            lead 0, or else the truth's.
        regions: boxes by name, as in {"tropics": {"lat": [-20, 20]}}.
        lead: the lead time of every record, as in "24h". By default it counts from a file's
            `forecast_reference_time`, or else from its first record.
        skip: how many of the first starts to leave out, as spin-up.
        window: how far from a valid time an observation may be. By default, half the time between them.
        library: needed only for observations that are anomalies from its mean, or to place a restart's cells.
        out: a folder for `scores.csv`, `series.csv` and `report.html`.

    >>> import xarray as xr
    >>> truth = xr.Dataset({"h": (("time", "x"), np.zeros((2, 5)))}, {"time": [0.0, 1.0], "x": np.arange(5.0)})
    >>> pcanen.verify(truth + truth.time, truth=truth).scores.rmse.tolist()
    [0.0, 1.0]
    """
    settings = {name: value for name, value in locals().items() if name not in ("out", "overwrite")}
    if out is None:
        return run(settings, None)
    recorded = {name: name_input(value) for name, value in settings.items()}
    inputs = [forecast, truth, reference, initial, library, None if observations is None else input_paths(observations)]
    with Folder(Path(out), "verify", recorded, overwrite, inputs) as folder:
        return run(settings, folder)


@closing_files()
def run(settings: Mapping[str, Any], folder: Folder | None) -> Verified:
    """`settings` has the arguments of `verify`."""
    whole("skip", settings["skip"], 0)
    if settings["observations"] is not None and settings["truth"] is not None:
        raise PcanenError("observations and truth are both given; give one of them at a time")
    runs = [settings[name] for name in ("forecast", "reference") if settings[name] is not None]
    by_innovations = settings["observations"] is None and settings["truth"] is None
    with noting_warnings() as warned:
        plan = plan_days(runs, settings) if by_innovations else plan_states(runs, settings)
        verified = _score(plan, Regions(settings["regions"], plan.grid["coordinates"]))
    verified.summary.update(warnings=warned, versions=versions())
    if folder is not None:
        _write(verified, folder)
    return verified


def _score(plan: scores.Plan, regions: Regions) -> Verified:
    if not plan.cases:
        raise PcanenError("skip leaves no forecast to score; lower it")
    layers = plan.grid["layers"]
    by_lead: dict[float, list[scores.Sums]] = {}
    series = []
    for number in track(range(len(plan.cases)), "Scoring"):
        case = plan.cases[number]
        sums: Any = {}
        for sample in case.samples:
            sums = {name: sums.get(name, 0) + term for name, term in sample.add_up(regions, len(layers)).items()}
        lead = _in_hours(case.lead) if plan.dated else case.lead
        by_lead.setdefault(lead, []).append(sums)
        series += [{"time": case.time, "lead": lead} | row for row in scores.score_one_time(sums, layers)]

    fates = dict(+plan.count_fates())
    summary: dict[str, Any] = {"against": plan.against, "account": _give_account(plan, fates), "values": fates}
    summary |= {"lead_units": "h" if plan.dated else "", "variables": plan.grid["variables"]}
    if not series:
        mend = "give neither observations nor truth" if "assimilated" in fates else "check their places and times"
        raise PcanenError(f"{summary['account'].removesuffix('.')}; {mend}")
    table = scores.tabulate(by_lead, regions.names, layers)
    if empty := [name for name in regions.names if name not in set(table["region"])]:
        warn(f"region {', '.join(empty)} has nothing to score; check its box")
    return Verified(table, pd.DataFrame(series), summary)


def _in_hours(seconds: float) -> float:
    """All but the shortest leads are rounded to minutes, since times in single precision are seconds off."""
    return round(seconds / 60) / 60 if seconds > 600 else seconds / 3600


def _give_account(plan: scores.Plan, fates: Mapping[str, int]) -> str:
    """One line of what was scored and what was left out."""
    noun = "values of the truth" if plan.against == "truth" else "observations"
    line = f"Scored {len(plan.cases):,} states at {fates.get('scored', 0):,} of {sum(fates.values()):,} {noun}"
    others = {"states that the reference lacks": plan.unpaired, "states that nothing verifies": plan.unverified}
    counts = {fate: count for fate, count in {**fates, **others}.items() if count and fate != "scored"}
    left_out = ", ".join(f"{count:,} {fate}" for fate, count in counts.items())
    return f"{line} (left out: {left_out})." if left_out else f"{line}."


def _write(verified: Verified, folder: Folder) -> None:
    from pcanen.reports import page, verification  # Matplotlib is slow to import

    stage = folder.begin()
    write_csv(stage / "scores.csv", verified.scores)
    write_csv(stage / "series.csv", verified.series)
    sections = verification.build_sections(verified.scores, verified.series, verified.summary)
    page.write_page(stage / "report.html", folder.path.resolve().name, list(sections))
    folder.finish(verified.summary)
