"""`pcanen analyze`."""

from dataclasses import fields
from typing import Any

from hydra.core.hydra_config import HydraConfig

from pcanen.cli.job import UNSET, Job
from pcanen.cycle.offline.day import run
from pcanen.cycle.offline.outputs import copies_folder, has_copies, write_folder
from pcanen.cycle.offline.request import AUTO, Request
from pcanen.files.inspection import describe_side_effects
from pcanen.files.netcdf import closing_files
from pcanen.support import settings as configs

_RADIUS_FROM = {
    "cross-validation": "cross-validation on the observations",
    "library": "the correlation length of the library",
    "previous": "the previous analysis",
}


@closing_files()
def execute(job: Job) -> None:
    settings = job.settings
    method, training = settings["method"], settings["network"]
    if method["name"] == AUTO:
        method = {key: value for key, value in method.items() if value != UNSET}
        typed = (override.lstrip("+") for override in HydraConfig.get().overrides.task)
        named = any(override.startswith(("network=", "network.")) for override in typed)
        training = training if named or training != configs.load("network", "conv_vae", {}) else None
    else:
        method = configs.load("method", method["name"], method)  # which refuses a setting that was added with +
    given: dict[str, Any] = settings | {"method": method, "training": training}
    outcome = run(Request(**{field.name: given[field.name] for field in fields(Request)}), job.out)
    write_folder(outcome, job.out, figures=settings["figures"], increment=bool(settings["increment"]))
    if method["name"] == AUTO:
        print(f"Method {outcome.summary['settings']['method']['name']}, chosen by method=auto")
    _print(outcome.summary)
    for line in describe_side_effects(outcome.summary["inputs"]):
        print(line[0].upper() + line[1:])
    copies = ""
    if has_copies(outcome):
        kind = "members" if outcome.forecasts.ensemble else "files"
        copies = f", and its {kind} are in {job.folder / copies_folder(outcome)}"
    print(f"The analysis is {job.folder / 'analysis.nc'}{copies}")


def _print(summary: dict[str, Any]) -> None:
    for note in summary["observation_notes"]:
        print(note)
    counts = summary["observations"]
    skipped = ", ".join(f"{count} {flag}" for flag, count in counts.items() if count and flag not in ("total", "used"))
    remark = f" (skipped: {skipped})" if skipped else ""
    print(f"Used {counts['used']} of {counts['total']} observations{remark}")
    _print_types(summary["diagnostics"]["by_type"], set(summary["variables"]))
    chosen = summary["analysis"]
    if chosen.get("radius_from", "given") != "given":
        radius = f"{chosen['radius']:,.5g} {summary['diagnostics'].get('distance_units', '')}".strip()
        print(f"Radius {radius}, from {_RADIUS_FROM[chosen['radius_from']]}")
    for name, scores in summary["variables"].items():
        if scores["observations_used"]:
            print(f"{name}: RMS misfit {scores['innovation_rms']:.3g} before, {scores['residual_rms']:.3g} after")
    for repair in summary["repairs"]:
        done = "held within its bounds" if repair["kind"] == "bounds" else f"repaired ({repair['kind']})"
        print(f"{repair['variable']}: {repair['values']} values were {done}")


def _print_types(records: list[dict[str, Any]], variables: set[str]) -> None:
    """A type that is only named for its variable gets no line, since the variable has one."""
    for record in records:
        if record["type"] not in variables and (compared := record["used"] + record["monitored"]):
            verb = "monitored" if record["monitored"] else "used"
            misfits = f"RMS misfit {record['innovation_rms']:.3g} before, {record['residual_rms']:.3g} after"
            print(f"Type {record['type']}: {compared} {verb}, {misfits}")
        for name, bias in record["bias"].items():
            error = "" if bias["error"] is None else f" +/- {bias['error']:.2g}"
            print(f"Bias of {name}: {bias['offset']:+.3g}{error}")
