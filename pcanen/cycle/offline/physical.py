"""The rules of a day's analysis, from its layout, its settings and its states; and the states that obey them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pcanen.cycle.constraints.evidence import Evidence
from pcanen.cycle.constraints.repairs import Repairs
from pcanen.cycle.constraints.rules import Rules, find_rules
from pcanen.cycle.constraints.statements import Statements, parse_statements
from pcanen.cycle.offline.forecasts import Forecasts
from pcanen.cycle.offline.request import Request
from pcanen.ensemble.store import allocate, each, is_on_disk, put, stack_members
from pcanen.files.inputs import Inputs
from pcanen.geometry.grid import Grid
from pcanen.geometry.halo import with_equal_halo
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenError


@dataclass(frozen=True, eq=False)
class AnalysedStates:
    """`members` is (members, times, *grid.shape), in the stored variables and repaired. `mean` has no members."""

    members: Array
    mean: Array
    repairs: Repairs


def read_rules(request: Request, forecasts: Forecasts, observations: Observations) -> Rules:
    inputs, first = forecasts.inputs, forecasts.members[0]
    last_states = forecasts.states[:, -1].reshape(len(forecasts.members), -1, inputs.grid.layer_size)
    evidence = Evidence(inputs.grid, last_states, inputs.library, inputs.files[first.file], first.records[-1])
    rules = find_rules(
        evidence,
        _read_statements(inputs),
        inputs.file.bounds(),
        observations,
        bounds=request.bounds,
        transform=request.transform,
    )
    _check_network(request.method, rules.transforms.logarithms)
    return rules


def _read_statements(inputs: Inputs) -> Statements:
    """A shipped layout may speak of variables that a file lacks. In the user's words, that is a slip."""
    layout, in_file = inputs.views[0].layout, inputs.file.dataset.variables

    def rename(name: str) -> str:
        return next((spelling for spelling in layout.spellings(name) if spelling in in_file), name)

    try:
        statements = parse_statements(inputs.constraints, rename)
    except PcanenError as error:
        raise PcanenError(f"layout {layout.name}: {error}") from None
    users_words = set(_list_words(layout.user_statements.get("constraints")))
    if absent := sorted(name for name in statements.names & users_words if name not in in_file):
        raise PcanenError(
            f"layout {layout.name}: constraints name {absent[0]!r}, which {inputs.file.label} does not have; "
            f"its analysed variables are {', '.join(inputs.grid.variables)}"
        )
    return statements


def _list_words(yaml: Any) -> list[Any]:
    if isinstance(yaml, Mapping):
        yaml = [*yaml, *yaml.values()]
    return [word for entry in yaml for word in _list_words(entry)] if isinstance(yaml, list | tuple) else [yaml]


def _check_network(method: Mapping[str, Any], logarithms: list[str]) -> None:
    if logarithms and method.get("network") is not None:
        raise PcanenError(
            f"method.network knows {logarithms[0]}, and not its logarithm; drop transform, or drop method.network "
            "so that analyze trains one on the library's logarithms"
        )


def finish_states(
    starts: Iterable[Array], encoded: Array, forecasts: Array, rules: Rules, grid: Grid, spent: Array | None = None
) -> AnalysedStates:
    """Give each forecast its increment at each of its times, and repair the result.

    Args:
        starts: the method's analysis of each member at the last of those times.
        encoded, forecasts: (members, times, *grid.shape), in the variables of the analysis and as they are stored.
        spent: the anomalies behind `starts`, if nothing else needs them. On disk, the members then take their room.
    """

    def add_increment(start: Array, before: Array, forecast: Array) -> Array:
        member = with_equal_halo(grid, before[-1], start)[None]
        if len(before) > 1:
            member = before + (member - before[-1])
        return rules.transforms.decode(member, before, forecast)

    analyses = map(add_increment, starts, each(encoded), each(forecasts))
    if is_on_disk(forecasts):
        members = _find_room(forecasts, spent)
        for member, analysis in zip(members, analyses, strict=True):
            put(member, analysis)
    else:
        members = stack_members(analyses, len(forecasts), on_disk=False)
    repairs = rules.repair(members, forecasts)
    return AnalysedStates(members, rules.average(members), repairs)


def _find_room(forecasts: Array, spent: Array | None) -> Array:
    """An array on disk like `forecasts`."""
    room = forecasts[:0] if spent is None else spent[:, None]
    if is_on_disk(room) and (room.shape, room.dtype) == (forecasts.shape, forecasts.dtype):
        return room
    return allocate(forecasts.shape, forecasts.dtype, on_disk=True)
