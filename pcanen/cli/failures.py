"""How a command ends when it cannot do its work: with one line, and an exit status."""

import os
import sys

from hydra.errors import HydraException, MissingConfigException
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, MissingMandatoryValue, OmegaConfBaseException

from pcanen.support.errors import PcanenError, first_line

EXPECTED_FAILURES = (PcanenError, OSError, MemoryError, HydraException, OmegaConfBaseException)


def report_failure(command: str, error: BaseException) -> int:
    """Print the line for one of `EXPECTED_FAILURES`. The status is 2 for a wrong use of the command, and else 1."""
    if isinstance(error, BrokenPipeError):  # whoever was reading, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    if isinstance(error, HydraException | OmegaConfBaseException):
        print(f"pcanen {command}: {_describe_misuse(error)}; see `pcanen {command} --help`", file=sys.stderr)
        return 2
    message = " ".join(str(error).split()) or type(error).__name__
    print(f"pcanen {command}: {message}", file=sys.stderr)
    return 1


def _describe_misuse(error: BaseException) -> str:
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key}= is required"
    if isinstance(error.__cause__, ConfigAttributeError | ConfigKeyError):
        return f"there is no setting {error.__cause__.full_key}"
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).partition("/")
        choices = [option for option in error.options if not option.startswith("_")]
        return f"there is no {group} {name!r}; choose from {', '.join(choices)}"
    return first_line(error if str(error) else error.__cause__ or error).rstrip(".")
