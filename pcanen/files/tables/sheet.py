"""The one form that every reader gives: rows under headings, with what the file says of each column."""

import re
from collections.abc import Hashable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pcanen import units
from pcanen.arrays import Floats, Indices
from pcanen.errors import PcanenError, floats, warn
from pcanen.files.delimited import TextTable
from pcanen.geometry.grid import canonical

_BRACKETS = re.compile(r"\s*[(\[](.*)[)\]]$")
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_SUFFIX = re.compile(
    r"(.+?)[_,/]+(?:in_)?([kcm]?m|met(?:er|re)s|ft|feet|h?pa|mb|mbar|dbar|(?:deg(?:rees?)?_?|°)?(?:[cfk]|celsius|kelvin)"
    r"|fahrenheit|psu|deg(?:rees?)?_?(?:[ne]|north|east)?|mps|c?m(?:_|/|_per_)s|kts?|knots|pct|percent)"
)


@lru_cache(maxsize=4096)
def heading_key(heading: Any) -> str:
    """A heading without its case, quotes, units in brackets, or choice of spaces and hyphens."""
    name = _BRACKETS.sub("", _bare(heading))
    name = canonical(re.sub(r"[\s.-]+", "_", name.strip()))
    return "error_sd" if name == "errorsd" else name


def heading_stem(heading: Any) -> str:
    """The key, without units that are joined to it: `depth` for `depth_m`."""
    key = heading_key(heading)
    return canonical(match[1]) if (match := _SUFFIX.fullmatch(key)) else key


def _bare(heading: Any) -> str:
    return str(heading).translate(_WIDE_BRACKETS).strip().strip("'\"\u200b")


class Sheet:
    """The rows of one file. `attributes` holds each column's NetCDF attributes, and `owner` names the file."""

    def __init__(
        self, owner: str, rows: pd.DataFrame | TextTable, attributes: Mapping[Hashable, Mapping[str, Any]] | None = None
    ) -> None:
        self.owner, self.attributes = owner, attributes or {}
        self._text = rows if isinstance(rows, TextTable) else None
        self.frame = rows.frame if isinstance(rows, TextTable) else rows
        self.columns: list[Hashable] = list(self.frame.columns)
        self._suffixed: set[Hashable] = set()
        self._decimal: str | None = None

    def __len__(self) -> int:
        return len(self.frame)

    def named(self, *keys: str) -> list[Hashable]:
        """The columns whose heading is one of `keys`, in the order of `keys`."""
        return [column for key in dict.fromkeys(keys) for column in self.columns if heading_key(column) == key]

    def first(self, *keys: str) -> Hashable | None:
        """The column of the first of `keys` that has just one."""
        return next((found[0] for key in keys if len(found := self.named(key)) == 1), None)

    def only(self, name: str, *keys: str) -> Hashable | None:
        """The column for `name` under one of `keys`, or else with units joined to one. Two are refused."""
        found = self.named(*keys)
        if not found:
            found = [column for column in self.columns if heading_stem(column) in keys][:1]
            self.use_suffix(*found)
        if len(found) > 1:
            raise PcanenError(f"{self.owner} has {name} twice, as {found}; drop one")
        return found[0] if found else None

    def use_suffix(self, *columns: Hashable) -> None:
        """Take the end of these headings for units, as in `depth_m`."""
        self._suffixed.update(columns)

    def with_attribute(self, attribute: str, *values: str) -> list[Hashable]:
        return [column for column in self.columns if self.attribute(column, attribute).lower() in values]

    def attribute(self, column: Hashable, name: str) -> str:
        return str(self.attributes.get(column, {}).get(name, "")).strip()

    def units(self, column: Hashable) -> str:
        """From an attribute, a units row or the heading; empty if none says."""
        brackets = _BRACKETS.search(_bare(column))
        suffix = _SUFFIX.fullmatch(heading_key(column)) if column in self._suffixed else None
        said = [
            self.attribute(column, "units"),
            self._text.units.get(column, "") if self._text else "",
            brackets[1] if brackets else "",
            re.sub(r"m(_|_per_)s$", "m/s", suffix[2]) if suffix else "",
        ]
        stated = [text.strip() for text in said if units.stated(text)]
        if len(stated) > 1 and units.known(stated[0]) and units.known(stated[1]) and not units.same_units(*stated[:2]):
            raise PcanenError(f"{self.owner} gives {column} in both {stated[0]} and {stated[1]}; drop the wrong one")
        return stated[0] if stated else ""

    def settle(self, numeric: Iterable[Hashable], decimal: str | None) -> None:
        """Parse the columns that must be numbers. Lines of text that are not data go, so this comes first."""
        columns, self._decimal = list(dict.fromkeys(numeric)), decimal
        if twice := [column for column in columns if self.columns.count(column) > 1]:
            raise PcanenError(f"{self.owner} has {twice[0]} twice; drop one")
        if self._text is not None:
            self._text.drop_notes(columns)
            self.frame = self._text.frame
        self.frame = self.frame.copy(deep=False)
        self._parse(columns)

    def _parse(self, columns: list[Hashable]) -> None:
        if self._text is None:
            cells = {column: self.frame[column].to_numpy(na_value=np.nan) for column in columns}
            numbers = {column: floats(f"{column} in {self.owner}", own) for column, own in cells.items()}
        else:
            numbers = self._text.numbers(columns, self._decimal)
        for column, parsed in numbers.items():
            self.frame[column] = parsed

    def numbers(self, column: Hashable) -> Floats:
        """A column as a new array, or a refusal that names the first cell that is no number."""
        if self.frame[column].dtype not in (np.float32, np.float64):
            self._parse([column])
        return np.array(self.frame[column], np.float64)

    def scaling(
        self, column: Hashable, given: str, wanted: str, subject: str, *, strict: bool = False, salinity: bool = False
    ) -> tuple[float, float]:
        """`units.conversion` from a column's units, `given`, to those of the forecast's `subject`.

        Brackets in a heading may hold a remark, so what is no known unit draws a warning, unless `strict`.
        """
        try:
            return units.conversion(given, wanted, salinity=salinity)
        except PcanenError as error:
            both = f"{self.owner} has {column} in {given} but the forecast has {subject} in {wanted}"
            if units.known(given) and units.known(wanted):
                raise PcanenError(f"{both}, which measure different things; correct one of them") from None
            if strict:
                raise PcanenError(f"{both}, and {error}; give both in units that UDUNITS knows") from None
            warn(f"{both}, and {error}; they are taken to be the same")
            return 1.0, 0.0

    def labels(self, column: Hashable) -> tuple[Indices, list[str]]:
        """A column's distinct cells as text, and each row's place among them. An empty cell is ""."""
        codes, distinct = pd.factorize(self.frame[column], use_na_sentinel=False)
        return codes, [_label(cell) for cell in distinct.tolist()]

    @property
    def is_argo(self) -> bool:
        """Whether the columns are those of Argo, in its own files or as ERDDAP and argopy pass them on."""
        return bool(self.named("pres", "pres_adjusted") and self.named("juld", "cycle_number", "platform_number"))

    def where(self, row: int) -> str:
        return f"{self.owner}, {'line' if self._text else 'row'} {self.frame.index[row]}"


def _label(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, bytes):
        return cell.decode("utf-8", "replace").strip()
    if pd.isna(cell):
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
