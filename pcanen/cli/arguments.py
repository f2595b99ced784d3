"""From what a user types to what Hydra's grammar needs: flags first, and paths in quotes."""

import glob
import os
import re

from hydra.core.override_parser.types import Quote, QuotedString

_BARE_PATH = {"report": "dir", "inspect": "file", "verify": "forecast"}
_PATH_SETTINGS = (
    "out",
    "dir",
    "file",
    "forecast",
    "observations",
    "library",
    "previous",
    "truth",
    "reference",
    "initial",
    "cache",
    "method.network",
    "write",
)
_SWEEP_FLAGS = ("-m", "--multirun")


def translate_arguments(command: str, arguments: list[str]) -> list[str]:
    if command in _BARE_PATH and arguments and _is_bare_path(arguments[0]):
        arguments = [f"{_BARE_PATH[command]}={arguments[0]}", *arguments[1:]]
    sweeping = any(argument in _SWEEP_FLAGS or argument.startswith("sweep=") for argument in arguments)
    flags = []
    if sweeping:
        flags.append("-m")
    if "-h" in arguments or "--help" in arguments:
        flags.append("--resolve")
    overrides = [_quote_paths(argument, sweeping) for argument in arguments if argument not in _SWEEP_FLAGS]
    if command == "analyze" and _implies_emulator(arguments):
        overrides.append("network=emulator")
    return flags + overrides


def _is_bare_path(argument: str) -> bool:
    """Whether this is a path, and not a flag or a setting. A sweep's folders have names like settings."""
    return os.path.exists(argument) or not re.match(r"-|[\w.+/]+=", argument)  # noqa: PTH110


def _implies_emulator(arguments: list[str]) -> bool:
    """Whether the method needs an emulator, and no other kind of network is named for training."""
    emulating = "method=emulated" in arguments or "method.source=emulated" in arguments
    return emulating and not any(argument.startswith("network=") for argument in arguments)


def _drop_closing_backslash(path: str) -> str:
    """PowerShell ends a folder's name with one. Outside Windows it would join the name, which NetCDF cannot open."""
    if os.name == "nt" or os.path.exists(path):  # noqa: PTH110
        return path
    return path.rstrip("\\") or path


def _quote_paths(argument: str, sweeping: bool) -> str:
    """Quote a setting's path, its list of paths in brackets, or its sweep over several. Leave the rest alone."""
    name, _, value = argument.partition("=")
    in_hydras_grammar = value in ("", "null") or value.startswith(("'", '"')) or "${" in value
    is_mapping = name in ("observations", "truth") and value.startswith("{")
    is_path = name in _PATH_SETTINGS or (name == "layout" and value.endswith((".yaml", ".yml")))
    is_path |= name == "network" and value.endswith(".safetensors")
    if not is_path or in_hydras_grammar or is_mapping:
        return argument
    listed = value.startswith("[") and value.endswith("]") and not os.path.exists(value)  # noqa: PTH110
    if listed:
        paths = [path.strip().strip("'\"") for path in value[1:-1].split(",")]
    else:
        paths = value.split(",") if sweeping else [value]
    paths = [_drop_closing_backslash(os.path.expanduser(path)) for path in paths]  # noqa: PTH111
    if sweeping and name == "method.network":
        paths = [match for path in paths for match in sorted(glob.glob(path)) or [path]]  # noqa: PTH207
    quoted = ",".join(QuotedString(path, Quote.single).with_quotes() for path in paths)
    return f"{name}=[{quoted}]" if listed else f"{name}={quoted}"
