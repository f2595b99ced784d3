"""The one cycling loop: analyse, forecast, and again."""

from collections.abc import Iterator, Sequence
from typing import Any

from pcanen.arrays import Array, Floats
from pcanen.errors import PcanenError
from pcanen.kernels.allocator import reuse_freed_arrays
from pcanen.methods.filters import Method
from pcanen.models.checked import Model, advance
from pcanen.observations.table import Observations
from pcanen.progress import track
from pcanen.results.analysis import Analysis
from pcanen.streams import Stream, generator


def check_pair(model: Any, method: Any) -> None:
    if not callable(model):
        raise PcanenError(f"model must be a callable (state, dt) -> state, not {type(model).__name__}")
    if not isinstance(method, Method):
        raise PcanenError(f"method must be an EnOI or an ESRF, not {method!r}; make one with pcanen.preset")
    if (shape := getattr(getattr(model, "grid", None), "shape", method.grid.shape)) != method.grid.shape:
        raise PcanenError(f"the model's grid has shape {shape} but the method's has {method.grid.shape}")


def cycle(
    model: Model,
    method: Method,
    initial: Array,
    observations: Sequence[Observations | None],
    dt: float,
    seed: int,
    *,
    seasons: Floats | None = None,
    resume: tuple[int, Analysis | None] = (0, None),
    keep_members: bool = True,
) -> Iterator[Analysis]:
    """Yield each cycle's analysis. `initial` is the first forecasts, (forecasts per cycle, *shape).

    `resume` is a number of finished cycles and the last one's analysis. Without `keep_members`, an analysis has
    its anomalies only if the next cycle needs them.
    """
    reuse_freed_arrays()
    start, previous = resume
    keep_members = keep_members or method.carries_members or method.forecasts_per_cycle > 1
    for index in track(range(start, len(observations)), str(method.settings["name"])):
        forecasts = initial
        if previous is not None:
            forecasts = advance(model, method.grid, method.starts(previous), dt, f"cycle {index}")
        given = observations[index]
        try:
            previous = method.analyze(
                forecasts,
                Observations([], [], 1.0) if given is None else given,
                rng=generator(seed, Stream.MEMBERS, index),
                previous=previous,
                season=None if seasons is None else seasons[index],
                elapsed=None if previous is None else dt,
                keep_members=keep_members,
            )
        except PcanenError as error:
            raise type(error)(f"cycle {index}: {error}") from None
        yield previous
