"""The console script: picks a command, and runs it as a Hydra app."""

import argparse
import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pcanen

COMMANDS = {
    "twin": "score a method in a twin experiment:  pcanen twin method=pcanenoi trials=8",
    "simulate": "make a library of model states:       pcanen simulate out=DIR",
    "train": "train a network:                      pcanen train network=conv_vae library=LIB.nc",
    "analyze": "analyse a forecast file:              pcanen analyze forecast=F.nc observations=O.csv library=LIB.nc",
    "forecast": "give a long forecast its spread:      pcanen forecast forecast=RUN.nc previous=DAY",
    "verify": "score forecasts, with no update:      pcanen verify DAYS reference=OTHER_DAYS",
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


def main(arguments: list[str] | None = None) -> int:
    """Run a command, and return its exit status. Without `arguments`, the process is taken to be the command's."""
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help", "--version"):
        print(pcanen.__version__ if command == "--version" else USAGE)
        return 0
    if command not in COMMANDS:
        print(f"pcanen: there is no command {command!r}; choose from {', '.join(COMMANDS)}", file=sys.stderr)
        return 2
    if arguments is None:
        _tune_process(command)
    if isinstance(sys.stdout, io.TextIOWrapper):  # names and units from a file may be in any script
        sys.stdout.reconfigure(errors="backslashreplace")
    return _run_app(command, rest)


def _tune_process(command: str) -> None:
    """For a process that does nothing but this command."""
    # Imports make a million objects that never die. Sweeping them again and again, and at exit, takes over a second.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    if command == "train":
        from pcanen.kernels.allocator import keep_all_memory

        keep_all_memory()
    if command == "analyze":
        from pcanen.kernels.allocator import reuse_freed_arrays

        reuse_freed_arrays()


def _run_app(command: str, arguments: list[str]) -> int:
    import hydra  # here, so that `pcanen --help` need not wait for it

    from pcanen.cli.arguments import translate_arguments
    from pcanen.cli.failures import EXPECTED_FAILURES, report_failure
    from pcanen.cli.job import run

    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, and leaves the wording to us
    sys.argv = [f"pcanen {command}", *translate_arguments(command, arguments)]
    try:
        with warnings.catch_warnings(), _plain_help_texts():  # a job replaces `showwarning`, which is put back
            hydra.main("pkg://pcanen.conf", command, version_base="1.3")(run)()
    except EXPECTED_FAILURES as error:
        return report_failure(command, error)
    except KeyboardInterrupt:
        print(f"pcanen {command}: interrupted; the same command with the same out resumes", file=sys.stderr)
        return 130
    except SystemExit as ending:  # from `--help`, or from a job that has reported its failure
        if not isinstance(ending.code, int):
            raise
        return ending.code
    return 0


@contextmanager
def _plain_help_texts() -> Iterator[None]:
    """Hydra 1.3 gives one option a help text that is no string, which the argparse of Python 3.14 refuses."""
    add_argument = argparse.ArgumentParser.add_argument

    def add_with_text(parser: argparse.ArgumentParser, *names: str, **options: Any) -> argparse.Action:
        if "--shell-completion" in names:
            options["help"] = "Install or uninstall shell completion"
        return add_argument(parser, *names, **options)

    argparse.ArgumentParser.add_argument = add_with_text  # type: ignore[assignment]
    try:
        yield
    finally:
        argparse.ArgumentParser.add_argument = add_argument  # type: ignore[method-assign]
