"""Text tables: finding the header among a file's first lines."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from pcanen.files.delimited import TextTable
from pcanen.files.tables import positions, times
from pcanen.files.tables.quantities import Meaning
from pcanen.files.tables.sheet import heading_key, heading_stem
from pcanen.files.tables.types import TypeDescription
from pcanen.support.formulas import Formula

_LONG_TABLE = {"value", "error_sd"}
_USUAL = {*_LONG_TABLE, "variable", "date", *times.NAMES, *(key for keys in positions.NAMES.values() for key in keys)}
_MOST_CELLS = 500


def read_text(path: Path, description: TypeDescription, names: Collection[str]) -> TextTable:
    """The header is the line with the most known headings: usual ones, the forecast's `names`, and the type's."""
    stated = {key: value for key, value in description.stated().items() if key != "files"}
    parts = [Formula(text).names for text in (description.derive or {}).values()]
    known = {*names, *map(heading_key, _strings([stated, parts]))}
    no_header = (
        "the positions and a column named value or for a variable; to name its columns, give observations as a type, "
        f"such as {{mine: {{files: {path}, lat: COLUMN, lon: COLUMN, value: COLUMN}}}}"
    )
    return TextTable(path, lambda cells: _rank_header(cells, known), no_header)


def _strings(value: Any) -> Iterator[str]:
    """All text among the values of a type's keys, which includes every column that it names."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        for entry in value.values():
            yield from _strings([entry, list(entry)] if isinstance(entry, Mapping) else entry)
    elif isinstance(value, list | tuple):
        for entry in value:
            yield from _strings(entry)


def _rank_header(cells: list[str], known: set[str]) -> int:
    """How many headings are known, if two or more. `value` with `error_sd` outranks any number of others."""
    words = [cell for cell in cells[:_MOST_CELLS] if cell and not cell[0].isdigit() and cell[0] not in "+-."]
    if set(map(heading_key, words)) >= _LONG_TABLE:
        return 2 * _MOST_CELLS
    keys = {heading_key(cell) if heading_key(cell) in known else heading_stem(cell) for cell in words}
    count = sum(key in known or key in _USUAL or bool(Meaning(key).quantities) for key in keys)
    return count if count > 1 else 0
