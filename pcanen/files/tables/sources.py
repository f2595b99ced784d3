"""Telling the formats apart, and opening each as sheets."""

import glob
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from pcanen.errors import PcanenError
from pcanen.files.delimited import TextTable
from pcanen.files.netcdf import describe, open_dataset
from pcanen.files.tables import arrays, positions, times
from pcanen.files.tables.quantities import Described
from pcanen.files.tables.sheet import Sheet, heading_key, heading_stem

_OWN_HEADINGS = {"value", "error_sd"}
_USUAL = {*_OWN_HEADINGS, "variable", "date", *times.NAMES, *(key for keys in positions.NAMES.values() for key in keys)}


def each_source(source: Any) -> list[Any]:
    """The files of a list or a glob, or the one source given."""
    if isinstance(source, list | tuple):
        if not source:
            raise PcanenError("observations is an empty list; give at least one file")
        return [own for item in source for own in each_source(item)]
    if isinstance(source, str | Path) and re.search(r"[*?[]", str(source)) and not Path(source).exists():
        if not (paths := sorted(glob.glob(str(source), recursive=True))):  # noqa: PTH207 (it may be absolute)
            raise PcanenError(f"no file matches observations {source}; check the pattern")
        return list(paths)
    return [source]


def sheets(source: Any, names: set[str], measured: Callable[[Sheet], Sequence[Hashable]]) -> Iterator[Sheet]:
    """The rows of one source.

    `names` are keys, besides the usual ones, that mark a text file's header. `measured` picks the variables
    of a NetCDF file whose values become rows.
    """
    owner = describe(source, "observations")
    if isinstance(source, pd.DataFrame):
        yield Sheet(owner, source.reset_index(drop=not any(source.index.names)))
    elif is_text(source):
        wanted = "the positions and a column named value or for a variable; add them"
        yield Sheet(owner, TextTable(Path(source), lambda cells: _header_rank(cells, names), wanted))
    else:
        dataset = open_dataset(source, "observations")
        try:
            yield from arrays.sheets(dataset, measured(arrays.outline(dataset, owner)), owner)
        finally:
            if not isinstance(source, xr.Dataset | xr.DataArray):
                dataset.close()


def is_text(source: Any) -> bool:
    """Whether `source` is a path to anything but NetCDF or a Zarr store."""
    if not isinstance(source, str | Path) or Path(source).is_dir():
        return False
    try:
        with Path(source).open("rb") as file:
            return file.read(4) not in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
    except OSError:
        return True


def _header_rank(cells: list[str], names: set[str]) -> int:
    """How many headings are known, if two or more. `value` with `error_sd` outranks any number of others."""
    words = [cell for cell in cells[:500] if cell[-1:] and not cell[0].isdigit() and cell[0] not in "+-."]
    if set(map(heading_key, words)) >= _OWN_HEADINGS:
        return 1000
    keys = {key if (key := heading_key(cell)) in names else heading_stem(cell) for cell in words}
    count = sum(key in names or key in _USUAL or bool(Described(key).quantities) for key in keys)
    return count if count > 1 else 0
