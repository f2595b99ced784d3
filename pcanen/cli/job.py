"""What every command does around its work: settle the folder, the threads, the warnings and reruns."""

import hashlib
import inspect
import os
import re
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import InstantiationException
from hydra.types import RunMode
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf

import pcanen
from pcanen.cli.failures import EXPECTED_FAILURES, report_failure
from pcanen.migrations.defaults import twin_as_begun
from pcanen.support.errors import DivergenceError, PcanenError, PcanenWarning, first_line
from pcanen.support.folders import Folder
from pcanen.support.settings import load, options

UNSET = "preset"  # `method=auto` has every setting, and leaves those of this value to the preset that it chooses
_PLACEMENT = ("out", "overwrite", "figures", "cache", "tuned", "workers", "scheduler")  # no part of a result
_INPUTS = ("forecast", "observations", "library", "truth", "reference", "initial")
_WITHOUT_RESULTS = ("report", "inspect")
_PUBLIC_NAMES = {"model": "MultiscaleL96", "observe": "ObservingNetwork"}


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

    def build_model(self, **changes: Any) -> Any:
        try:
            model = instantiate(self.settings["model"] | changes, _convert_="all")
        except InstantiationException as error:
            raise PcanenError(f"model: {first_line(error.__cause__ or error)}") from None
        if not callable(model) or not hasattr(model, "grid"):
            raise PcanenError("model._target_ must make a callable (state, dt) -> state that has a `grid`")
        return model

    @cached_property
    def out(self) -> Folder:
        inputs = [self.settings.get(key) for key in _INPUTS]
        if self.settings.get("observations") is not None:
            from pcanen.files.tables.sources import input_paths

            inputs[_INPUTS.index("observations")] = input_paths(self.settings["observations"])
        inputs.append(self.settings.get("method", {}).get("network"))
        if isinstance(training := self.settings.get("network"), dict):
            inputs.append(training.get("start"))
        return Folder(self.folder, self.command, self.recorded, self.settings["overwrite"], inputs, self.sweeping)

    def begin(self) -> Path:
        """Where to write the result's files. `finish` moves them to `folder`."""
        return self.out.begin()

    def finish(self, summary: dict[str, Any]) -> None:
        from pcanen.support.provenance import versions

        self.out.finish(summary | {"versions": versions()})


def run(config: DictConfig) -> None:
    """The Hydra task of every command. A sweep's worker processes start here."""
    hydra = HydraConfig.get()
    try:
        _run(config, hydra)
    except EXPECTED_FAILURES as error:
        if hydra.runtime.choices["hydra/launcher"] != "basic":
            raise  # the launcher carries it home once the other jobs have ended
        sys.exit(report_failure(str(hydra.job.config_name), error))


def _run(config: DictConfig, hydra: Any) -> None:
    settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    os.chdir(hydra.runtime.cwd)  # with hydra.job.chdir=true too, paths are as the user typed them
    sweeping = hydra.mode == RunMode.MULTIRUN
    folder = Path(str(settings["out"]))
    if sweeping:
        folder /= hydra.sweep.subdir
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # or each job would take most of a GPU
    if hydra.job.config_name == "twin" and not settings["overwrite"]:
        settings["method"] = twin_as_begun(folder, settings["method"], hydra.runtime.choices.get("model"))
    job = Job(str(hydra.job.config_name), settings, folder, sweeping)
    if "figures" in settings and not isinstance(settings["figures"], bool):
        raise PcanenError(f"figures must be true or false, not {settings['figures']!r}")
    _limit_threads(OmegaConf.select(hydra, "launcher.cpus_per_task"))
    warnings.showwarning = _show_warning
    execute = import_module(f"pcanen.cli.{job.command}").execute
    if job.command in _WITHOUT_RESULTS:
        execute(job)
        return
    with job.out as out:
        if out.finished:
            print(f"{job.folder}: finished already")
            return
        try:
            execute(job)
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


def look_up_default(path: str) -> Any:
    """`${default:twin.seed}` in a config: the default of that parameter of a public function or class."""
    owner, parameter = path.split(".")
    return inspect.signature(getattr(pcanen, _PUBLIC_NAMES.get(owner, owner))).parameters[parameter].default


def _look_up_standard(key: str, *, _root_: DictConfig) -> Any:
    return import_module("pcanen.cli.standard").look_up_setting(_root_, key)


def _name_job_folder(overrides: Sequence[str]) -> str:
    """A name that depends on a job's settings and not on its place in the sweep, so that a rerun finds it."""
    decisive = sorted(override for override in overrides if override.lstrip("+").partition("=")[0] not in _PLACEMENT)
    prefixes = r"^[^=]*\.|(?<==).*/"  # a setting's group, and a path's folders
    words = [re.sub(prefixes, "", override) for override in decisive if not override.startswith("sweep=")]
    readable = re.sub(r"[^\w.=,+-]", "", ",".join(words))[:80]
    digest = hashlib.sha256(repr(decisive).encode()).hexdigest()[:6]
    return f"{readable}-{digest}"


_AUTO = {key: UNSET for name in options("method") for key in load("method", name, {})} | {"name": "auto"}
ConfigStore.instance().store("auto", _AUTO, group="method")
OmegaConf.register_new_resolver("default", look_up_default, replace=True)
OmegaConf.register_new_resolver("standard", _look_up_standard, replace=True)
OmegaConf.register_new_resolver("options", lambda group: ", ".join(options(group)), replace=True)
OmegaConf.register_new_resolver("job_folder", _name_job_folder, replace=True)
