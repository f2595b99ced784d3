"""What a report says about one analysis of files."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pcanen.reports.page import Alert, Section, number
from pcanen.reports.pictures import pictures
from pcanen.reports.runs import Run
from pcanen.reports.style import panels, plain

Record = Mapping[str, Any]

_MOST_PANELS, _MOST_PLATFORMS = 4, 15
_LEAST_ROWS = 5  # in a group, before its ratio means anything
_FAR_RATIO = 3.0  # the rows of one profile err together, so 2 is common
_MAPS = {
    "increment": "The analysis minus the forecast, on the level where it is largest. Dots are observations used.",
    "spread": "The analysis's predicted error, on the level where it is largest.",
    "flags": "What became of each observation that has a value. observations.csv has every row's flag.",
}
_RADIUS_FROM = {
    "given": "as given",
    "cross-validation": "chosen by cross-validation",
    "library": "from the library's correlation length",
    "default": "six cells",
    "previous": "from the previous analysis",
}


def sections(run: Run, name: str, alone: bool) -> Iterator[Section]:
    """A folder from the first release has only its scores and its increment."""
    yield Section(f"Analysis {name}", _counts(run.summary), _scores(run.summary), alerts=_alerts(run.summary))
    for section in _details(run):
        yield section if alone else section._replace(title=f"{section.title}: {name}")


def _details(run: Run) -> Iterator[Section]:
    found = run.summary.get("diagnostics") or {}
    if choices := _choices(run.summary):
        yield Section("Choices", "What the analysis chose and did.", [["", "value"], *choices])
    if found.get("withheld"):
        note = "RMS misfit at observations that were left out of the analysis, with their neighbours: the fair test."
        yield Section("Withheld observations", note, _withheld(found["withheld"]))
    if found.get("by_variable"):
        note = (
            "An innovation is an observation minus the forecast. The spread and the observations' errors predict "
            "its size, and the ratio should be near 1: above it they are too small, and below it too large."
        )
        yield Section("Innovations", note, _innovations(found["by_variable"], {"variable": _with_units}))
    if found.get("by_level"):
        labels: dict[str, Any] = {"variable": lambda record: record["variable"], _level_label(found["levels"]): _band}
        rows, figure = _innovations(found["by_level"], labels), _by_level(found)
        yield Section("By level", "The same, in bands.", rows, figure, folded=True)
    if found.get("by_platform"):
        note = f"Those with most outliers come first, then the furthest off. Platforms in all: {found['platforms']:,}."
        labels = {"platform": lambda record: record["platform"] or "(none)", "variable": lambda own: own["variable"]}
        yield Section("By platform", note, _innovations(found["by_platform"][:_MOST_PLATFORMS], labels))
    for name, picture in pictures(run.folder).items():
        yield Section(name.capitalize(), _MAPS[name], figure=picture)


def _counts(summary: Record) -> str:
    counts = dict(summary["observations"])
    total, used = counts.pop("total"), counts.pop("used")
    left_out = ", ".join(f"{count:,} {flag}" for flag, count in counts.items() if count)
    valid = f"Valid at {summary['time']}. " if summary.get("time") else ""
    return f"{valid}{used:,} of {total:,} observations were used." + f" Left out: {left_out}." * bool(left_out)


def _scores(summary: Record) -> list[list[str]]:
    headings = {
        "observations_used": "observations used",
        "innovation_rms": "RMS misfit before",
        "residual_rms": "after",
        "increment_rms": "RMS increment",
        "spread_rms": "RMS spread",
    }
    rows = [[name, *(number(own.get(key)) for key in headings)] for name, own in summary["variables"].items()]
    return [["variable", *headings.values()], *rows]


def _alerts(summary: Record) -> list[str]:
    """The warnings of the run or, where it kept none, those that its figures call for."""
    if summary.get("warnings"):
        return [str(message) for message in summary["warnings"]]
    details, counts, alerts = summary.get("analysis", {}), summary["observations"], []
    withheld = details.get("withheld")
    if withheld and withheld["analysis_rms"] > withheld["forecast_rms"]:
        alerts.append("The analysis is further than the forecast from withheld observations.")
    if counts["outlier"] > 0.1 * (counts["outlier"] + counts["used"]):
        alerts.append(f"{counts['outlier']:,} observations were too far from the forecast to use.")
    if details.get("lost"):
        alerts.append("The innovations have stayed far above the spread: the run has lost the truth.")
    return alerts


def _choices(summary: Record) -> list[list[str]]:
    details, rows = summary.get("analysis", {}), []
    if "update" in details:
        stride = f", solved every {details['stride']} columns" if (details.get("stride") or 1) != 1 else ""
        rows.append(["method", f"{summary['settings']['method']['name']}, with the {details['update']} update{stride}"])
    if "radius" in details:
        radius = details["radius"]
        how = _RADIUS_FROM.get(details.get("radius_from"), details.get("radius_from"))
        rows.append(["radius", f"{number(radius) if isinstance(radius, int | float) else radius}, {how}"])
    if factors := details.get("spread_factors"):
        rows.append(["factor on the spread", ", ".join(f"{name} {number(own)}" for name, own in factors.items())])
    figures = {
        "degrees of freedom for signal": details.get("degrees_of_freedom"),
        "inflation": None if details.get("inflation") == 1 else details.get("inflation"),
        "static share of the covariance": details.get("weight"),
        "members replaced": details.get("replaced_members"),
        "observations given larger errors": details.get("softened"),
        "cycles missed and bridged": summary.get("missed_cycles"),
    }
    rows += [[name, number(value)] for name, value in figures.items() if value]
    if (merged := details.get("merged")) and merged["rows"]:
        rows.append(["observations merged", f"{merged['rows']:,} into {merged['into']:,}"])
    rows += [[f"values of {name} bounded", number(own)] for name, own in summary.get("bounded", {}).items() if own]
    if left_out := summary.get("forecasts", {}).get("left_out"):
        rows.append(["forecasts left out", ", ".join(map(str, left_out))])
    if notes := summary.get("observation_notes"):
        rows.append(["observations", "; ".join(notes)])
    return rows


def _withheld(withheld: Record) -> list[list[str]]:
    groups = dict(withheld.get("variables", {}))
    if len(groups) != 1:
        groups["all, in predicted innovations"] = withheld
    rows = [["variable", "withheld", "forecast", "analysis", "change"]]
    for name, own in groups.items():
        before, after = own["forecast_rms"], own["analysis_rms"]
        change = f"{after / before - 1:+.0%}" if before else ""
        rows.append([name, *map(number, (own["count"], before, after)), Alert(change) if after > before else change])
    return rows


def _innovations(records: Sequence[Record], labels: Mapping[str, Any]) -> list[list[str]]:
    """`labels` gives the first columns: their headings, and how a record fills them."""
    headings = {
        "innovation_mean": "mean innovation",
        "innovation_rms": "RMS innovation",
        "predicted_rms": "predicted",
        "spread_rms": "from spread",
        "error_rms": "from errors",
    }
    if any(record["outliers"] for record in records):
        headings = {"outlier_mean": "their mean innovation", **headings, "innovation_mean": "others' mean"}
    rows = [[*labels, "used", "outliers", *headings.values(), "ratio"]]
    for record in records:
        outliers, ratio = number(record["outliers"]), number(record["ratio"])
        many = record["outliers"] > 0.1 * (record["outliers"] + record["used"])
        far = record["used"] >= _LEAST_ROWS and (record["ratio"] or 0) > _FAR_RATIO
        counts = [number(record["used"]), Alert(outliers) if many else outliers]
        figures = [*(number(record.get(key)) for key in headings), Alert(ratio) if far else ratio]
        rows.append([*(label(record) for label in labels.values()), *counts, *figures])
    return rows


def _by_level(found: Record) -> Figure:
    """For each variable, the innovations and their predicted size down the bands."""
    busiest = sorted(found["by_variable"], key=lambda own: -own["used"])
    variables = [own for own in busiest if any(own["variable"] == band["variable"] for band in found["by_level"])]
    variables = variables[:_MOST_PANELS]
    bands = sorted({(own["from"], own["to"]) for own in found["by_level"]})
    figure, axes = panels(1, len(variables), height=3.9, width=min(10, 3 + 3.5 * len(variables)), sharey=True)
    lines = {
        "innovation_rms": {"label": "RMS innovation", "color": "C0", "marker": "o"},
        "predicted_rms": {"label": "predicted", "color": "C0", "linestyle": "--", "marker": "o", "fillstyle": "none"},
        "residual_rms": {"label": "RMS residual", "color": "C2", "marker": "."},
        "innovation_mean": {"label": "mean innovation", "color": "C1", "marker": "."},
    }
    for own, variable in zip(axes, variables, strict=True):
        records = [band for band in found["by_level"] if band["variable"] == variable["variable"] and band["used"]]
        places = [bands.index((record["from"], record["to"])) for record in records]
        own.axvline(0, color="0.8", linewidth=0.8)
        for key, style in lines.items():
            own.plot([record[key] for record in records], places, linewidth=1.2, markersize=5, **style)
        own.set_xlabel(plain(_with_units(variable)))
        own.xaxis.set_major_locator(MaxNLocator(5))
    axes[0].set_yticks(range(len(bands)), [_band({"from": low, "to": high}) for low, high in bands])
    axes[0].set_ylabel(plain(_level_label(found["levels"])))
    if found["levels"]["name"] in ("depth", "pressure"):
        axes[0].invert_yaxis()
    figure.legend(*axes[0].get_legend_handles_labels(), frameon=False, loc="outside upper center", ncols=4, fontsize=9)
    return figure


def _level_label(levels: Record) -> str:
    return _with_units({"variable": levels["name"], "units": levels["units"]})


def _with_units(record: Record) -> str:
    return f"{record['variable']} ({record['units']})" if record["units"] else str(record["variable"])


def _band(record: Record) -> str:
    return f"{record['from']:g} to {record['to']:g}"
