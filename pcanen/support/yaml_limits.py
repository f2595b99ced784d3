"""What a user's YAML file may hold. A few aliases can stand for billions of values, so it is checked before loading."""

from pathlib import Path
from typing import Any

import yaml

MOST_BYTES, MOST_VALUES, MOST_LEVELS = 1_000_000, 20_000, 20


def read_within_limits(path: Path) -> str:
    """The file's text. Raises `yaml.YAMLError` if it is beyond a limit, or gives a key twice."""
    if path.stat().st_size > MOST_BYTES:
        raise yaml.YAMLError(f"it is larger than the limit of {MOST_BYTES:,} bytes")
    text, level = path.read_text("utf-8"), 0
    for count, event in enumerate(yaml.parse(text, yaml.SafeLoader)):  # composing recurses, and parsing does not
        level += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        _check_size(count // 2, level, event.start_mark)
    count, waiting = 0, [(yaml.compose(text, yaml.SafeLoader), 0)]
    while waiting:  # an alias is walked wherever it is used
        node, level = waiting.pop()
        if isinstance(node, yaml.CollectionNode):
            children = _list_values(node) if isinstance(node, yaml.MappingNode) else node.value
            count += len(children)
            _check_size(count, level + 1, node.start_mark)
            waiting += [(child, level + 1) for child in children]
    return text


def _check_size(count: int, level: int, mark: Any) -> None:
    if level > MOST_LEVELS:
        raise _refusal(f"it is nested beyond the limit of {MOST_LEVELS} levels", mark)
    if count > MOST_VALUES:
        raise _refusal(f"with its aliases written out, it is beyond the limit of {MOST_VALUES:,} values", mark)


def _list_values(mapping: yaml.MappingNode) -> list[yaml.Node]:
    seen = set()
    for key, _ in mapping.value:
        if not isinstance(key, yaml.ScalarNode):
            raise _refusal("a key is a list or a mapping", key.start_mark)
        if key.value in seen and key.value != "<<":
            raise _refusal(f"it has the duplicate key {key.value}", key.start_mark)
        seen.add(key.value)
    return [value for _, value in mapping.value]


def _refusal(problem: str, mark: Any) -> yaml.YAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)
