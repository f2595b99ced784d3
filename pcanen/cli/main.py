"""The console script: picks a command, runs it as a Hydra app, and turns refusals into one line."""

import atexit
import gc
import glob
import io
import os
import re
import sys
import warnings
from importlib import import_module

COMMANDS = {
    "twin": "score a method in a twin experiment:  pcanen twin method=pcanenoi trials=8",
    "simulate": "make a library of model states:       pcanen simulate out=DIR",
    "train": "train a network:                      pcanen train network=conv_vae library=LIB.nc",
    "analyze": "analyse a forecast file:              pcanen analyze forecast=F.nc observations=O.csv library=LIB.nc",
    "inspect": "say how a file is understood:         pcanen inspect FILE",
    "report": "make a page of tables and figures:    pcanen report DIR",
}
USAGE = "\n".join(
    [
        "usage: pcanen COMMAND [-m] [name=value ...]\n",
        "Ensemble data assimilation from one forecast.\n",
        *(f"  {name:<9} {text}" for name, text in COMMANDS.items()),
        "\nEach command writes to out=DIR and takes -m for a sweep. `pcanen COMMAND --help` lists its settings.",
    ]
)
# xarray imports these just because they are installed, which takes a second. A cluster brings Dask back.
_UNUSED_BY_XARRAY = ("dask", "distributed", "pint", "sparse", "cupy", "cubed", "bottleneck", "numbagg", "numexpr")
_BARE_PATH = {"report": "dir", "inspect": "file"}
_PATH_SETTINGS = ("out", "dir", "file", "forecast", "observations", "library", "previous", "cache", "method.network")


def main(arguments: list[str] | None = None) -> int:
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help", "--version"):
        print(import_module("pcanen").__version__ if command == "--version" else USAGE)
        return 0
    if command not in COMMANDS:
        print(f"pcanen: there is no command {command!r}; choose from {', '.join(COMMANDS)}", file=sys.stderr)
        return 2

    if arguments is None:
        _tune_process(command)
    if isinstance(sys.stdout, io.TextIOWrapper):  # names and units from a file may be in any script
        sys.stdout.reconfigure(errors="backslashreplace")

    import hydra
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException

    from pcanen.cli.job import Refusal, run
    from pcanen.errors import PcanenError

    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, and leaves the wording to us
    sys.argv = [f"pcanen {command}", *_for_hydra(command, rest)]
    try:
        with warnings.catch_warnings():  # a job replaces `showwarning`; this puts it back
            hydra.main("pkg://pcanen.conf", command, version_base="1.3")(run)()
    except BrokenPipeError:  # whoever was reading, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (Refusal, PcanenError, OSError, HydraException, OmegaConfBaseException) as caught:
        error = caught.args[0] if isinstance(caught, Refusal) else caught
        usage = isinstance(error, HydraException | OmegaConfBaseException)
        message = f"{_reworded(error)}; see `pcanen {command} --help`" if usage else " ".join(str(error).split())
        print(f"pcanen {command}: {message}", file=sys.stderr)
        return 2 if usage else 1
    except KeyboardInterrupt:
        print(f"pcanen {command}: interrupted; the same command with the same out resumes", file=sys.stderr)
        return 130
    return 0


def _tune_process(command: str) -> None:
    """For a process that does nothing but this command."""
    # Imports make a million objects that never die. Sweeping them again and again, and at exit, takes over a second.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    if command == "train":
        from pcanen.kernels.allocator import keep_all_memory

        keep_all_memory()
    if command in ("analyze", "inspect") and "xarray" not in sys.modules:  # the others may run a user's own model
        for name in _UNUSED_BY_XARRAY:
            sys.modules.setdefault(name, None)  # type: ignore[arg-type]


def _for_hydra(command: str, arguments: list[str]) -> list[str]:
    """Accept a bare path and any spelling of one, and put flags first, as Hydra's parser needs."""
    if command in _BARE_PATH and arguments and _is_bare(arguments[0]):
        arguments = [f"{_BARE_PATH[command]}={arguments[0]}", *arguments[1:]]
    sweeping = bool({"-m", "--multirun"} & set(arguments)) or any(own.startswith("sweep=") for own in arguments)
    result = ["-m"] * sweeping + ["--resolve"] * bool({"-h", "--help"} & set(arguments))
    for argument in arguments:
        name, _, value = argument.partition("=")
        if name in _PATH_SETTINGS and value not in ("", "null") and not re.match(r"['\"]|.*\$\{", value):
            argument = f"{name}={_quoted_paths(name, value, sweeping)}"
        result += [argument] * (argument not in ("-m", "--multirun"))
    emulating = {"method=emulated", "method.source=emulated"} & set(arguments)
    if command == "analyze" and emulating and not any(own.startswith("network=") for own in arguments):
        result.append("network=emulator")
    return result


def _is_bare(argument: str) -> bool:
    """Whether this is a path, and not a flag or a setting. A sweep's folders have names like settings."""
    return os.path.exists(argument) or not re.match(r"-|[\w.+/]+=", argument)  # noqa: PTH110


def _quoted_paths(name: str, value: str, sweeping: bool) -> str:
    """One path, a list of them in brackets, or a sweep over several."""
    listed = value.startswith("[") and value.endswith("]") and not os.path.exists(value)  # noqa: PTH110
    paths = [value]
    if listed:
        paths = [own.strip().strip("'\"") for own in value[1:-1].split(",")]
    elif sweeping:
        paths = value.split(",")
    paths = [os.path.expanduser(own) for own in paths]  # noqa: PTH111
    if sweeping and name == "method.network":
        paths = [match for path in paths for match in sorted(glob.glob(path)) or [path]]  # noqa: PTH207
    quoted = ",".join("'" + path.replace("'", "\\'") + "'" for path in paths)
    return f"[{quoted}]" if listed else quoted


def _reworded(error: BaseException) -> str:
    text = str(error) or str(error.__cause__ or "")
    if unknown := re.match(r"Could not override '([^']*)'", text):
        return f"there is no setting {unknown[1]}"
    if missing := re.search(r"Missing mandatory value: (\S+)", text):
        return f"{missing[1]}= is required"
    if option := re.search(r"Could not find '(\w+)/([^']*)'", text):
        from pcanen.settings import options

        return f"there is no {option[1]} {option[2]!r}; choose from {', '.join(options(option[1]))}"
    return (text.strip().splitlines() or [type(error).__name__])[0].rstrip(".")
