"""Progress of long work: a bar on a terminal, and a line a minute in a log."""

import sys
import threading
import time
from collections.abc import Iterator

_SECONDS_BETWEEN_LINES = 60.0
_showing = threading.Lock()


def track(steps: range, description: str) -> Iterator[int]:
    """Iterate over `steps`. Only the outermost of nested loops shows its progress."""
    if not sys.stderr or not _showing.acquire(blocking=False):
        yield from steps
        return
    try:
        yield from _draw_bar(steps, description) if sys.stderr.isatty() else _log_lines(steps, description)
    finally:
        _showing.release()


def _draw_bar(steps: range, description: str) -> Iterator[int]:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    yield from progress.track(steps, description, console=console, transient=True, refresh_per_second=4)


def _log_lines(steps: range, description: str) -> Iterator[int]:
    """Work that ends within the first minute prints nothing."""
    start = last_line = time.monotonic()
    for done, step in enumerate(steps, start=1):
        yield step
        now = time.monotonic()
        if now - last_line >= _SECONDS_BETWEEN_LINES and done < len(steps):
            minutes_left = (now - start) / done * (len(steps) - done) / 60
            line = f"{description}: {done:,} of {len(steps):,}, about {max(minutes_left, 1):.0f} min left"
            print(line, file=sys.stderr, flush=True)
            last_line = now
