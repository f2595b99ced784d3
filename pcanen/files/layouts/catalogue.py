"""Finding a layout: a shipped one by its name or signature, or a user's in a file or a mapping."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml

from pcanen.files.layouts.lookup import Header
from pcanen.files.layouts.schema import NAME_KINDS, Layout, merge_statements, parse_layout
from pcanen.support.errors import PcanenError, first_line
from pcanen.support.yaml_limits import read_within_limits

NO_LAYOUT = Layout()
_PLAIN_CF = "cf"  # the name by which a user turns the shipped layouts off
_MOST_BASES = 8


@cache
def shipped_layouts() -> dict[str, Layout]:
    layouts = {}
    for entry in sorted((files("pcanen.conf") / "layouts").iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith(".yaml"):
            name = entry.name.removesuffix(".yaml")
            layouts[name] = parse_layout(_parse_yaml(entry.read_text("utf-8")), name, {})
    return layouts


def load_layout(given: Any) -> Layout | None:
    """The layout that the setting `layout` gives: a name, a path or a mapping. None leaves it to the signatures."""
    if given is None:
        return None
    if not isinstance(given, str | os.PathLike | Mapping):
        raise PcanenError(f"layout must be a name, a YAML file or a mapping, not {given!r}")
    return _load(given, Path(), _MOST_BASES)


def _load(given: Any, folder: Path, bases_left: int) -> Layout:
    """Paths within a layout's file are relative to its `folder`."""
    if isinstance(given, Mapping):
        name, statements = "", dict(given)
    elif given == _PLAIN_CF:
        return Layout(_PLAIN_CF, has_base=True)
    elif given in _model_names():
        return replace(shipped_layouts()[given], has_base=True)
    else:
        path = folder / given
        name, statements, folder = str(path), _read_file(path), path.parent
    if isinstance(statements.get("grid"), str | os.PathLike):
        statements["grid"] = str(folder / Path(statements["grid"]).expanduser())

    base_name = statements.pop("base", None)
    if base_name is not None and not (bases_left and isinstance(base_name, str | os.PathLike)):
        raise PcanenError(f"layout {name or 'as given'} has base {base_name!r}; name another layout or its file")
    base = NO_LAYOUT if base_name is None else _load(base_name, folder, bases_left - 1)
    return replace(_on_base(base, statements, name), has_base=base_name is not None)


def _on_base(base: Layout, statements: Mapping[str, Any], name: str) -> Layout:
    merged = merge_statements(base.statements, statements)
    user_statements = merge_statements(base.user_statements, statements)
    return parse_layout(merged, name or base.name or "as given", user_statements)


def _model_names() -> list[str]:
    return [name for name in shipped_layouts() if not name.startswith("_")]


def _read_file(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise PcanenError(f"layout {path} is not a file; check the path, or choose from {', '.join(_model_names())}")
    try:
        statements = _parse_yaml(read_within_limits(path))
    except (OSError, UnicodeError, yaml.YAMLError) as error:
        mark = getattr(error, "problem_mark", None)
        place = "" if mark is None else f" at line {mark.line + 1}"
        problem = getattr(error, "problem", None) or first_line(error)
        raise PcanenError(f"layout {path} is not readable YAML{place} ({problem}); mend it") from None
    if not isinstance(statements, dict):
        raise PcanenError(f"layout {path} holds no keys; start from `pcanen inspect FILE write=model.yaml`")
    return statements


def _parse_yaml(text: str) -> Any:
    return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def choose_layout(given: Layout | None, headers: Sequence[Header], label: str) -> Layout:
    """The layout of some files: `given`, or else the one shipped layout whose signature one of them has.

    A user's statements that name no base are added to that shipped layout, and take precedence.
    """
    if given is not None and (given.has_base or given.signature):
        return given
    found = [layout for layout in shipped_layouts().values() if any(file.matches(layout.signature) for file in headers)]
    if len(found) > 1:
        names = " and of ".join(layout.name for layout in found)
        raise PcanenError(f"{label} has the signature of {names}; choose one, as in layout={found[0].name}")
    base = found[0] if found else NO_LAYOUT
    if given is None:
        return base
    return _on_base(base, given.statements, f"{given.name}, on {base.name}") if found else given


def apply_cases(layout: Layout, headers: Sequence[Header]) -> Layout:
    """`layout` with the cases that any of these files fits. What the user stated outranks a shipped case."""
    fitting = [case for signatures, case in layout.cases if any(file.matches(signatures) for file in headers)]
    if not fitting:
        return layout
    statements = layout.statements
    for case in fitting:
        statements = merge_statements(statements, case)
    if "cases" not in layout.user_statements:
        statements = merge_statements(statements, layout.user_statements)
    return replace(parse_layout(statements, layout.name, layout.user_statements), without_cases=layout)


class Vocabulary:
    """The names that layouts list under `names`, `vectors` and `rotations`.

    They are known in every file, since a piece cut from a model's file keeps its names but loses its signature.
    """

    def __init__(self, layout: Layout) -> None:
        self._layouts = [layout, *shipped_layouts().values()]

    def knows(self, kind: str, name: str) -> bool:
        """Whether `name`, in either case, is one of those listed under `names.<kind>`."""
        return bool(self._patterns[kind].fullmatch(name))

    def mentions(self, kind: str, words: str) -> bool:
        """Whether one of the names under `names.<kind>` occurs in `words`."""
        return bool(self._patterns[kind].search(words))

    def find_all(self, kind: str, words: str) -> list[str]:
        """Each occurrence in `words` of one of the names under `names.<kind>`."""
        return [found[0] for found in self._patterns[kind].finditer(words)]

    @cached_property
    def _patterns(self) -> dict[str, re.Pattern[str]]:
        listed = {
            kind: [name for layout in self._layouts for name in layout.names.get(kind, ())] for kind in NAME_KINDS
        }
        try:
            return {kind: re.compile("|".join(names), re.IGNORECASE) for kind, names in listed.items()}
        except re.error as error:
            raise PcanenError(f"layout {self._layouts[0].name} has a faulty pattern in names ({error})") from None

    @property
    def vectors(self) -> list[tuple[str, ...]]:
        """The names of the x and y components of vectors along the grid."""
        return [pair for layout in self._layouts for pair in layout.vectors]

    @property
    def rotations(self) -> list[tuple[str, ...]]:
        """The names of the cosine and sine of the grid's angle. A minus before the sine says that it is clockwise."""
        return [pair for layout in self._layouts for pair in layout.rotations]
