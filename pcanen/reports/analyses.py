"""What a report says about one analysis of files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from pcanen.reports import levels
from pcanen.reports.page import Alert, Section
from pcanen.reports.pictures import collect_maps
from pcanen.reports.runs import Run
from pcanen.reports.text import format_number, format_time

Record = Mapping[str, Any]

_MOST_PLATFORMS = 15
_LEAST_ROWS = 5  # in a group, before its ratio means anything
_FAR_RATIO = 3.0  # the rows of one profile err together, so 2 is common
_MANY_OUTLIERS = 0.1  # as a share of the rows that were checked
_MAPS = {
    "increment": "The analysis minus the forecast, on the level where it is largest. Dots are observations used.",
    "spread": "The analysis's predicted error, on the level where it is largest. Grey cells have no spread.",
    "repairs": "How many values were repaired in each column, over all levels and members. repairs.nc has each cell.",
    "model error": "What the model lacks, as learned from the increments, where it is largest. See model_error.nc.",
    "model error by level": "The mean and the RMS of that tendency on each level.",
    "flags": "What became of each observation that has a value. observations.csv has every row's flag.",
}
_RADIUS_FROM = {
    "given": "as given",
    "cross-validation": "chosen by cross-validation",
    "library": "from the library's correlation length",
    "default": "six cells",
    "previous": "from the previous analysis",
}
_SCORES = {
    "observations_used": "observations used",
    "innovation_rms": "RMS misfit before",
    "residual_rms": "after",
    "increment_rms": "RMS increment",
    "spread_rms": "RMS spread",
}
_STATISTICS = {
    "innovation_mean": "mean innovation",
    "innovation_rms": "RMS innovation",
    "predicted_rms": "predicted",
    "spread_rms": "from spread",
    "error_rms": "from errors",
}


def build_sections(run: Run, name: str, alone: bool) -> Iterator[Section]:
    """A folder of format 1 has only its scores and its increment."""
    yield Section(f"Analysis {name}", _describe_counts(run.summary), _tabulate_scores(run), alerts=_list_alerts(run))
    for section in _build_details(run):
        yield section if alone else section.qualify(name)


def _build_details(run: Run) -> Iterator[Section]:
    found = run.diagnostics
    variable = {"variable": lambda record: run.label(record["variable"])}
    if choices := _tabulate_choices(run):
        yield Section("Choices", "What the analysis chose and did.", [["", "value"], *choices])
    if found.get("withheld"):
        note = "RMS misfit at observations that were left out of the analysis, with their neighbours: the fair test."
        yield Section("Withheld observations", note, _tabulate_withheld(run))
    if found.get("by_variable"):
        note = (
            "An innovation is an observation minus the forecast. The spread and the observations' errors predict "
            "its size, and the ratio should be near 1: above it they are too small, and below it too large."
        )
        yield Section("Innovations", note, _tabulate_innovations(found["by_variable"], variable))
    if types := [record for record in found.get("by_type", []) if record["type"] and record["rows"]]:
        note = "A monitored type is only compared with the forecast. DFS is the degrees of freedom for signal."
        yield Section("By type", note, _tabulate_types(run, types))
    if found.get("by_level"):
        labels = {**variable, levels.label_axis(found["levels"]): levels.label_level}
        rows = _tabulate_innovations(found["by_level"], labels)
        figure = levels.draw_profiles(found["by_level"], found["levels"], run.units)
        note = "The same, with each observation counted on the level of the grid that is nearest to it."
        yield Section("By level", note, rows, figure, folded=True)
    if found.get("by_platform"):
        note = f"Those with most outliers come first, then the furthest off. Platforms in all: {found['platforms']:,}."
        labels = {"platform": lambda record: record["platform"] or "(none)", **variable}
        yield Section("By platform", note, _tabulate_innovations(found["by_platform"][:_MOST_PLATFORMS], labels))
    if rules := run.summary.get("constraints"):
        note = f"The state is kept physical by these rules: {'; '.join(rules)}."
        yield Section("Constraints", note, _tabulate_repairs(run))
    for name, picture in collect_maps(run.folder).items():
        yield Section(name.capitalize(), _MAPS[name], figure=picture)


def _tabulate_repairs(run: Run) -> list[list[str]]:
    rows = [["variable", "repair", "values", "columns", "largest change"]]
    for repair in run.summary["repairs"]:
        columns = f"{repair['columns']:,} of {repair['of_columns']:,}"
        values, largest = format_number(repair["values"]), format_number(repair["largest"])
        rows.append([run.label(repair["variable"]), repair["kind"], values, columns, largest])
    return rows if len(rows) > 1 else []


def _describe_counts(summary: Record) -> str:
    counts = dict(summary["observations"])
    total, used = counts.pop("total"), counts.pop("used")
    sentences = []
    if summary.get("time"):
        sentences.append(f"Valid at {format_time(summary['time'])}.")
    sentences.append(f"{used:,} of {total:,} observations were used.")
    if left_out := ", ".join(f"{count:,} {flag}" for flag, count in counts.items() if count):
        sentences.append(f"Left out: {left_out}.")
    return " ".join(sentences)


def _tabulate_scores(run: Run) -> list[list[str]]:
    rows = [["variable", *_SCORES.values()]]
    for name, scores in run.summary["variables"].items():
        rows.append([run.label(name), *(format_number(scores.get(key)) for key in _SCORES)])
    return rows


def _list_alerts(run: Run) -> list[str]:
    """The warnings of the run or, where it kept none, those that its figures call for."""
    if run.summary.get("warnings"):
        return [str(message) for message in run.summary["warnings"]]
    details = run.summary.get("analysis", {})
    counts = run.summary["observations"]
    withheld = details.get("withheld")
    alerts = []
    if withheld and withheld["analysis_rms"] > withheld["forecast_rms"]:
        alerts.append("The analysis is further than the forecast from withheld observations.")
    if _has_many_outliers(counts["outlier"], counts["used"]):
        alerts.append(f"{counts['outlier']:,} observations were too far from the forecast to use.")
    if details.get("lost"):
        alerts.append("The innovations have stayed far above the spread: the run has lost the truth.")
    return alerts


def _has_many_outliers(outliers: int, used: int) -> bool:
    return outliers > _MANY_OUTLIERS * (outliers + used)


def _tabulate_choices(run: Run) -> list[list[str]]:
    summary = run.summary
    details = summary.get("analysis", {})
    merged = details.get("merged") or {}
    factors = details.get("spread_factors") or {}
    numbers = {
        "degrees of freedom for signal": details.get("degrees_of_freedom"),
        "inflation": None if details.get("inflation") == 1 else details.get("inflation"),
        "static share of the covariance": details.get("weight"),
        "members replaced": details.get("replaced_members"),
        "observations given larger errors": details.get("softened"),
        "cycles missed and bridged": summary.get("missed_cycles"),
        **{f"values of {name} bounded": count for name, count in summary.get("bounded", {}).items()},
    }
    choices = {
        "method": _describe_method(run, details),
        "radius": _describe_radius(run, details),
        "vertical radius": _describe_vertical_radius(run, details),
        "factor on the spread": ", ".join(f"{name} {format_number(factor)}" for name, factor in factors.items()),
        **{name: format_number(value) for name, value in numbers.items() if value},
        "superobs": f"{merged['rows']:,} observations merged into {merged['into']:,}" if merged.get("rows") else "",
        "forecasts left out": ", ".join(map(str, summary.get("forecasts", {}).get("left_out") or ())),
        "observations": "; ".join(summary.get("observation_notes") or ()),
    }
    return [[name, words] for name, words in choices.items() if words]


def _describe_method(run: Run, details: Record) -> str:
    if "update" not in details:
        return ""
    words = f"{run.method}, with the {details['update']} update"
    if (details.get("stride") or 1) != 1:
        words += f", solved every {details['stride']} columns"
    return words


def _describe_radius(run: Run, details: Record) -> str:
    if "radius" not in details:
        return ""
    size = details["radius"]
    if isinstance(size, int | float):
        size = f"{format_number(size)} {run.distance_units}".strip()
    origin = details.get("radius_from", "given")
    return f"{size}, {_RADIUS_FROM.get(origin, origin)}"


def _describe_vertical_radius(run: Run, details: Record) -> str:
    units = (run.diagnostics.get("levels") or {}).get("units", "")
    size = format_number(details.get("vertical_radius"))
    return f"{size} {units}".removesuffix(" 1").strip() if size else ""


def _tabulate_withheld(run: Run) -> list[list[str]]:
    withheld = run.diagnostics["withheld"]
    groups = {run.label(name): scores for name, scores in withheld.get("variables", {}).items()}
    if len(groups) != 1:
        groups["all, in predicted innovations"] = withheld
    rows = [["variable", "withheld", "forecast", "analysis", "change"]]
    for name, scores in groups.items():
        before, after = scores["forecast_rms"], scores["analysis_rms"]
        change = f"{after / before - 1:+.0%}" if before else ""
        numbers = map(format_number, (scores["count"], before, after))
        rows.append([name, *numbers, Alert(change) if after > before else change])
    return rows


def _tabulate_types(run: Run, records: Sequence[Record]) -> list[list[str]]:
    labels: dict[str, Callable[[Record], str]] = {
        "type": lambda record: record["type"],
        "observes": lambda record: ", ".join(map(run.label, record["variables"])),
        "DFS": lambda record: format_number(record["degrees_of_freedom"]),
        "monitored": lambda record: format_number(record["monitored"]),
    }
    return _tabulate_innovations(records, labels)


def _tabulate_innovations(records: Sequence[Record], labels: Mapping[str, Callable[[Record], str]]) -> list[list[str]]:
    """`labels` gives the first columns: their headings, and how a record fills them."""
    headings = _STATISTICS
    if any(record["outliers"] for record in records):
        headings = {"outlier_mean": "their mean innovation", **headings, "innovation_mean": "others' mean"}
    rows = [[*labels, "used", "outliers", *headings.values(), "ratio"]]
    for record in records:
        outliers = format_number(record["outliers"])
        if _has_many_outliers(record["outliers"], record["used"]):
            outliers = Alert(outliers)
        ratio = format_number(record["ratio"])
        if record["used"] >= _LEAST_ROWS and (record["ratio"] or 0) > _FAR_RATIO:
            ratio = Alert(ratio)
        names = [label(record) for label in labels.values()]
        statistics = [format_number(record.get(key)) for key in headings]
        rows.append([*names, format_number(record["used"]), outliers, *statistics, ratio])
    return rows
