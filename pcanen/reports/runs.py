"""Finding the finished jobs under a folder."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any

from pcanen.models.scores import standard_error
from pcanen.reports.text import with_units
from pcanen.support.errors import PcanenError
from pcanen.support.storage import read_json

_EXPERIMENT = ("observe", "cycles", "dt", "burn_in", "spin_up", "start")


@dataclass(frozen=True, eq=False)
class Run:
    """A finished job: its folder, and its `summary.json`."""

    folder: Path
    summary: dict[str, Any]

    @cached_property
    def settings(self) -> dict[str, Any]:
        """By their names on the command line."""
        return _flatten(self.summary["settings"], "")

    @property
    def done(self) -> bool:
        return bool(self.summary["status"] == "done")

    @property
    def name(self) -> str:
        return self.folder.resolve().name

    @property
    def model(self) -> str:
        return str(self.settings.get("model._target_", "")).rpartition(".")[2]

    @property
    def method(self) -> str:
        return str(self.settings["method.name"])

    @property
    def diagnostics(self) -> dict[str, Any]:
        return self.summary.get("diagnostics") or {}

    @cached_property
    def units(self) -> dict[str, str]:
        """Of an analysis's variables, as far as its summary gives them."""
        observed = {record["variable"]: record["units"] for record in self.diagnostics.get("by_variable", [])}
        return observed | self.diagnostics.get("units", {})

    @property
    def distance_units(self) -> str:
        return str(self.diagnostics.get("distance_units", ""))

    def label(self, variable: str) -> str:
        return with_units(variable, self.units.get(variable))

    @property
    def rmse(self) -> float:
        return float(self.summary.get("rmse", "inf"))

    @property
    def score(self) -> str:
        return f"{self.rmse:.3f}" + _format_error(self.summary["rmse_se"])

    def compare(self, other: "Run") -> str:
        """This twin's RMSE less `other`'s, over the trials in which both had the same truth and observations."""
        if other is self or self._experiment != other._experiment:
            return ""
        ours, theirs = self._rmse_by_seed, other._rmse_by_seed
        differences = [ours[seed] - theirs[seed] for seed in ours if seed in theirs]
        if not differences:
            return ""
        return f"{fmean(differences):+.3f}" + _format_error(standard_error(differences))

    @property
    def _rmse_by_seed(self) -> dict[int, float]:
        return dict(enumerate(self.summary["trial_rmse"], self.settings["seed"]))

    @property
    def _experiment(self) -> list[Any]:
        """What a seed's truth, observations and score depend on."""
        settings = self.summary["settings"]
        return [settings["model"] | settings["truth"], *(settings.get(key) for key in _EXPERIMENT)]

    def has_number(self, setting: str) -> bool:
        return isinstance(self.settings.get(setting), int | float)


def find_runs(folder: Path) -> list[Run]:
    runs = [Run(path.parent, read_json(path)) for path in sorted(folder.rglob("summary.json"))]
    if not runs:
        raise PcanenError(f"{folder} holds no summary.json; give the out folder of a finished command or sweep")
    return runs


def group_runs(runs: Iterable[Run], key: Callable[[Run], Any]) -> dict[Any, list[Run]]:
    groups: dict[Any, list[Run]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return groups


def find_varied_settings(runs: Sequence[Run]) -> list[str]:
    """The settings that differ among the runs that have them."""
    names = dict.fromkeys(name for run in runs for name in run.settings)
    varied = [name for name in names if len({repr(run.settings[name]) for run in runs if name in run.settings}) > 1]
    return varied + [name for name in names if name.startswith("truth.") and name not in varied]


def _format_error(error: float | None) -> str:
    return "" if error is None else f" ± {error:.3f}"


def _flatten(settings: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        if isinstance(value, Mapping):
            flat |= _flatten(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat
