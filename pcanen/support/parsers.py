"""Checking the YAML of a layout, by parsers that are built from smaller ones. A null unsets a key."""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Any

from pcanen.support.errors import PcanenError

Parser = Callable[[str, Any], Any]  # from a key's path, for refusals, and its value


def parse_name(path: str, value: Any) -> str:
    if not isinstance(value, str):
        raise PcanenError(f"{path} needs a name, not {value!r}; put a name such as NO in quotes")
    return value


def parse_mapping(path: str, value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise PcanenError(f"{path} must be a mapping, as in {{name: value}}, not {value!r}")
    return value


def parse_keys(path: str, value: Any, parsers: Mapping[str, Parser]) -> dict[str, Any]:
    for key in parse_mapping(path or "it", value):
        if key not in parsers:
            close = get_close_matches(str(key), parsers, 1)
            mend = f"did you mean {close[0]}?" if close else f"it takes {', '.join(parsers)}"
            raise PcanenError(f"{path or 'it'} has no key {key!r}; {mend}")
    given = {key: entry for key, entry in value.items() if entry is not None}
    return {key: parsers[key](f"{path}.{key}".lstrip("."), entry) for key, entry in given.items()}


def record(kind: type, required: tuple[str, ...] = (), **parsers: Parser) -> Parser:
    def parse(path: str, value: Any) -> Any:
        parsed = parse_keys(path, value, parsers)
        if absent := [key for key in required if key not in parsed]:
            raise PcanenError(f"{path} needs {absent[0]}; add it")
        return kind(**parsed)

    return parse


def by_name(parser: Parser, parse_key: Parser = parse_name) -> Parser:
    def parse(path: str, value: Any) -> dict[str, Any]:
        given = {key: entry for key, entry in parse_mapping(path, value).items() if entry is not None}
        return {parse_key(path, key): parser(f"{path}.{key}", entry) for key, entry in given.items()}

    return parse


def list_of(parser: Parser) -> Parser:
    """One entry may be given without its brackets."""

    def parse(path: str, value: Any) -> tuple[Any, ...]:
        entries = value if isinstance(value, list | tuple) else [value]
        return tuple(parser(path, entry) for entry in entries)

    return parse


def parse_flag(path: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise PcanenError(f"{path} must be true or false, not {value!r}")
    return value
