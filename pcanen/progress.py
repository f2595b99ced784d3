"""A progress bar that shows on a terminal and stays quiet in a pipe."""

import sys
import threading
from collections.abc import Iterator

_showing = threading.Lock()


def track(steps: range, description: str) -> Iterator[int]:
    """Iterate over `steps`. Only the outermost of nested loops draws a bar."""
    if not (sys.stderr and sys.stderr.isatty()) or not _showing.acquire(blocking=False):
        yield from steps
        return
    try:
        from rich import progress
        from rich.console import Console

        console = Console(stderr=True)
        yield from progress.track(steps, description, console=console, transient=True, refresh_per_second=4)
    finally:
        _showing.release()
