"""The defaults of release 0.1. Work that it began goes on with them, so that no result mixes two methods."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pcanen.support import settings as configs
from pcanen.support.storage import read_json

Settings = Mapping[str, Any]


def released_defaults(name: str, model: str | None = None) -> dict[str, Any]:
    """Those of the preset `name`, as tuned on a built-in `model`."""
    table = configs.verbatim("migrations/defaults_of_0_1")
    return dict(table["all"] | table.get(name, {}) | table.get(f"{model}_{name}", {}))


def preset_as_released(method: Any) -> Any:
    """`method` as the same call of `preset` made it in 0.1. One that was made by hand stays as it is."""
    if method.rebuild is None:
        return method
    return method.rebuild(_as_released(method.settings["name"], getattr(method.grid, "model", None)))


def twin_as_begun(folder: Path, method: Settings, model: str) -> Settings:
    """The `method` of `pcanen twin`, with the defaults of 0.1 where the trials in `folder` were run with them."""
    if not ((folder / "job.json").is_file() and any(folder.glob("trial-*.nc"))):
        return method
    name, stored = method["name"], read_json(folder / "job.json").get("settings", {}).get("method", {})
    defaults = configs.load("method", name, {})
    if f"{model}_{name}" in configs.options("on_model"):
        defaults |= configs.load("on_model", f"{model}_{name}", {})
    then = {key: value for key, value in _as_released(name, model).items() if stored.get(key, value) == value}
    return {**method} | {key: value for key, value in then.items() if method.get(key) == defaults[key]}


def day_as_begun(method: Settings, previous: Settings) -> Settings:
    """The `method` of `analyze`. If it leaves their number to the preset, as many members go on as 0.1 carried."""
    name, carried = method["name"], previous.get("members")
    by_default = method["members"] in (None, configs.load("method", name, {})["members"])
    return {**method, "members": carried} if by_default and carried == released_defaults(name)["members"] else method


def _as_released(name: str, model: str | None) -> dict[str, Any]:
    """Today's settings of a preset, with their values of 0.1. A switch that it lacked is off."""
    released, settings = released_defaults(name, model), configs.load("method", name, {})
    off: dict[str, Any] = {key: None for key, value in settings.items() if value == "auto"}
    off |= {key: False for key, value in settings.items() if value is True}
    off |= configs.verbatim("migrations/defaults_of_0_1")["lacked"]
    return {key: released.get(key, off.get(key, value)) for key, value in settings.items()}
