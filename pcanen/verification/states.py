"""Which forecasts are scored against a truth or observations, and what persists beside each."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from pcanen.cycle.offline.innovations import describe_grid
from pcanen.cycle.offline.timing import check_window, is_dated
from pcanen.support.errors import PcanenError
from pcanen.verification.observed import Observed
from pcanen.verification.runs import Forecast, Forecasts, Source, When, by_valid_time, open_grid
from pcanen.verification.scores import Case, Plan
from pcanen.verification.truth import Truth


def plan_states(runs: Sequence[Any], settings: Mapping[str, Any]) -> Plan:
    sources = [Source(source, settings["layout"]) for source in runs]
    given = [name for name in ("truth", "initial") if settings[name] is not None]
    others = {name: Source(settings[name], settings["layout"]) for name in given}
    options = {name: settings[name] for name in ("variables", "library", "layout", "periodic")}
    like = open_grid([*sources, *others.values()], **options)
    indexed = [source.index(like, check_window(settings["lead"], "lead")) for source in sources]
    states = {name: source.index(like) for name, source in others.items()}
    first = indexed[0]
    verifier: Truth | Observed
    if "truth" in states:
        verifier = Truth(states["truth"], like)
    else:
        days = [day for source in sources for day in source.days]
        reading = {name: settings[name] for name in ("decimal", "error_sd")}
        verifier = Observed(settings["observations"], first, like, days, check_window(settings["window"]), **reading)

    starts = sorted({when.start for when in first})[settings["skip"] :]
    wanted = sorted((when for when in first if starts and when.start >= starts[0]), key=lambda when: when.start)
    paired = [when for when in wanted if all(when in run for run in indexed)]
    if wanted and not paired:
        spans = " and reference ".join(map(_describe_span, indexed))
        raise PcanenError(f"forecast {spans}, so they share none; give runs of the same times, or state their lead")
    covered = list(filter(verifier.covers, paired))
    if wanted and not covered:
        other = f"the truth {_describe_span(states['truth'])}" if "truth" in states else "no observation is near those"
        raise PcanenError(f"forecast {_describe_span(first)}, but {other}; check their times")

    persisted = _find_persistence(first, states, is_days=bool(sources[0].days))
    dated = is_dated(np.array([next(iter(first.values())).time]))
    cases = []
    for when in covered:
        samples = verifier.compare(when, [run[when] for run in indexed], persisted.get(when))
        cases.append(Case(first[when].label, when.lead, samples))
    against, counts = "truth" if "truth" in states else "observations", (len(wanted), len(paired), len(covered))
    return Plan(cases, describe_grid(like.grid), against, dated, lambda: verifier.fates, *(-np.diff(counts)).tolist())


def _describe_span(forecasts: Forecasts) -> str:
    first, last = (forecasts[end(forecasts)].label for end in (min, max))
    return f"is for {first}" if first == last else f"runs from {first} to {last}"


def _find_persistence(run: Forecasts, states: Mapping[str, Forecasts], *, is_days: bool) -> dict[When, Forecast | None]:
    """The state at each forecast's start. For an analysis, it is the one before."""
    if is_days:
        return {when: run[earlier] for earlier, when in pairwise(run)}
    starts = by_valid_time(states.get("truth", {}))
    starts |= {when.valid: forecast for when, forecast in run.items() if not when.lead}
    starts |= by_valid_time(states.get("initial", {}))
    return {when: starts.get(when.start) for when in run}
