"""What every command does around its work: settle the folder, the threads, the warnings and reruns."""

import hashlib
import inspect
import json
import os
import re
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.errors import InstantiationException
from hydra.types import RunMode
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pcanen.errors import DivergenceError, PcanenError, PcanenWarning, first_line
from pcanen.settings import options
from pcanen.storage import read_json, write_json

_PLACEMENT = ("out", "overwrite", "cache", "tuned")  # no part of a result; `tuned` is a sweep's look-up table
_PRODUCTS = {
    "twin": ("trial-*.nc", "twin.png"),
    "simulate": ("library.nc",),
    "train": ("network.safetensors", "checkpoints/*.safetensors", "loss.png"),
    "analyze": (
        "analysis.nc",
        "observations.csv",
        "increment.png",
        "network.safetensors",
        "checkpoints/*.safetensors",
    ),
}
_DEFAULTS = {
    "model": ("models.lorenz96", "MultiscaleL96"),
    "observe": ("experiments.nature", "ObservingNetwork"),
    **{name: (f"experiments.{name}", name) for name in ("twin", "simulate", "train", "analyze")},
}


class Refusal(BaseException):
    """Carries an error past Hydra, which would add a line of its own to an `Exception`."""


@dataclass(frozen=True)
class Job:
    """One run of a command, alone or in a sweep. `settings` is the resolved config."""

    command: str
    settings: dict[str, Any]
    folder: Path
    sweeping: bool

    @property
    def recorded(self) -> dict[str, Any]:
        return {key: value for key, value in self.settings.items() if key not in _PLACEMENT}

    @property
    def cache(self) -> Path | None:
        if self.settings["cache"] is not None:
            return Path(self.settings["cache"])
        return Path(self.settings["out"]) / "cache" if self.sweeping else None

    def model(self, **changes: Any) -> Any:
        try:
            model = instantiate(self.settings["model"] | changes, _convert_="all")
        except InstantiationException as error:
            raise PcanenError(f"model: {first_line(error.__cause__ or error)}") from None
        if not callable(model) or not hasattr(model, "grid"):
            raise PcanenError("model._target_ must make a callable (state, dt) -> state that has a `grid`")
        return model

    def finished(self) -> bool:
        """Whether a sweep already ran this job. Refuses a folder that holds any other work."""
        summary = self.folder / "summary.json"
        products = self._products()
        inputs = [self.settings.get(key) for key in ("forecast", "observations", "library")]
        inputs.append(self.settings.get("method", {}).get("network"))
        if clash := {path.resolve() for path in products} & {Path(str(own)).resolve() for own in inputs if own}:
            raise PcanenError(f"{clash.pop()} is an input, and out would replace it; choose another out")
        if self.settings["overwrite"] or not (products or summary.exists()):
            return False
        same = (self.folder / "job.json").exists() and read_json(self.folder / "job.json") == self._description()
        if not same or (summary.exists() and not self.sweeping):
            raise PcanenError(f"{self.folder} holds an earlier result; choose another out, or add overwrite=true")
        return summary.exists()

    def begin(self) -> None:
        """Claim the folder. Called once the inputs have passed their checks, so that a refusal costs nothing."""
        if self.settings["overwrite"]:
            for path in [self.folder / "summary.json", *self._products()]:
                path.unlink(missing_ok=True)
        write_json(self.folder / "job.json", self._description())

    def finish(self, summary: dict[str, Any]) -> None:
        """The summary is written last: it is what marks a job as finished."""
        from pcanen.experiments.results import versions

        write_json(
            self.folder / "summary.json",
            {"status": "done", **self._description(), **summary, "versions": versions()},
        )

    def _products(self) -> list[Path]:
        return [path for pattern in _PRODUCTS[self.command] for path in self.folder.glob(pattern)]

    def _description(self) -> dict[str, Any]:
        return dict(json.loads(json.dumps({"command": self.command, "settings": self.recorded})))


def run(config: DictConfig) -> None:
    """The Hydra task of every command. A sweep's worker processes start here."""
    hydra = HydraConfig.get()
    try:
        _run(config, hydra)
    except (PcanenError, OSError, MemoryError, OmegaConfBaseException) as error:
        if hydra.runtime.choices["hydra/launcher"] != "basic":
            raise  # the launcher carries it home once the other jobs have ended
        raise Refusal(error) from None


def _run(config: DictConfig, hydra: Any) -> None:
    settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    sweeping = hydra.mode == RunMode.MULTIRUN
    folder = Path(str(settings["out"]))
    job = Job(str(hydra.job.config_name), settings, folder / hydra.sweep.subdir if sweeping else folder, sweeping)
    _limit_threads(OmegaConf.select(hydra, "launcher.cpus_per_task"))
    warnings.showwarning = _show_warning
    if job.command != "report" and job.finished():
        print(f"{job.folder}: finished already")
        return
    try:
        import_module(f"pcanen.cli.{job.command}").execute(job)
    except DivergenceError as error:
        if not sweeping:
            raise
        job.finish({"status": "diverged", "error": str(error)})
        print(f"{job.folder}: diverged: {error}")


def _limit_threads(allotted: int | None) -> None:
    """Give XLA and the kernels the share of cores that the launcher gave. XLA reads no other library's limit."""
    if threads := allotted or os.environ.get("NUMBA_NUM_THREADS"):
        os.environ.setdefault("PJRT_NPROC", str(threads))
        if "numba" not in sys.modules:
            os.environ.setdefault("NUMBA_NUM_THREADS", str(threads))


_plain_warning = warnings.showwarning


def _show_warning(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
    if issubclass(category, PcanenWarning):
        print(f"warning: {message}", file=sys.stderr)
    else:
        _plain_warning(message, category, *rest, **named)


def _default(path: str) -> Any:
    owner, parameter = path.split(".")
    module, name = _DEFAULTS[owner]
    return inspect.signature(getattr(import_module(f"pcanen.{module}"), name)).parameters[parameter].default


def _job_folder(overrides: Sequence[str]) -> str:
    """A name that depends on a job's settings and not on its place in the sweep, so that a rerun finds it."""
    own = sorted(override for override in overrides if override.lstrip("+").partition("=")[0] not in _PLACEMENT)
    words = [re.sub(r"^[^=]*\.|(?<==).*/", "", override) for override in own if not override.startswith("sweep=")]
    return re.sub(r"[^\w.=,+-]", "", ",".join(words))[:80] + "-" + hashlib.sha256(repr(own).encode()).hexdigest()[:6]


OmegaConf.register_new_resolver("default", _default, replace=True)
OmegaConf.register_new_resolver("options", lambda group: ", ".join(options(group)), replace=True)
OmegaConf.register_new_resolver("job_folder", _job_folder, replace=True)
