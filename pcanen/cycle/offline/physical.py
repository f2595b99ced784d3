"""The rules of a day's analysis, from its layout, its settings and its states."""

from collections.abc import Mapping
from typing import Any

from pcanen.cycle.constraints.evidence import Evidence
from pcanen.cycle.constraints.rules import Rules, find_rules
from pcanen.cycle.constraints.statements import Statements, parse_statements
from pcanen.cycle.offline.forecasts import Forecasts
from pcanen.files.inputs import Inputs
from pcanen.observations.table import Observations
from pcanen.support.errors import PcanenError


def read_rules(forecasts: Forecasts, observations: Observations, bounds: Any, transform: Any) -> Rules:
    """`bounds` and `transform` are as in `analyze`."""
    inputs, first = forecasts.inputs, forecasts.members[0]
    last_states = forecasts.states[:, -1].reshape(len(forecasts.members), -1, inputs.grid.layer_size)
    evidence = Evidence(inputs.grid, last_states, inputs.library, inputs.files[first.file], first.records[-1])
    return find_rules(
        evidence,
        _read_statements(inputs),
        inputs.file.bounds(),
        observations,
        bounds=bounds,
        transform=transform,
    )


def _read_statements(inputs: Inputs) -> Statements:
    """A shipped layout may name variables that a file lacks, but the user's own may not."""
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


def check_network(method: Mapping[str, Any], logarithms: list[str]) -> None:
    if logarithms and method.get("network") is not None:
        raise PcanenError(
            f"method.network knows {logarithms[0]}, and not its logarithm; drop transform, or drop method.network "
            "so that analyze trains one on the library's logarithms"
        )
