"""One file's rows under their headings, with what the file and its observation type say of each column."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd

from pcanen.files.delimited import TextTable
from pcanen.files.tables.types import TypeDescription, as_list
from pcanen.geometry.axis import canonical
from pcanen.geometry.fills import is_missing
from pcanen.support import units
from pcanen.support.arrays import Array, Floats, Indices
from pcanen.support.errors import PcanenError, floats, warn
from pcanen.support.formulas import Formula

_BRACKETS = re.compile(r"\s*[(\[](.*)[)\]]$")
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_UNITS_SUFFIX = re.compile(
    r"(.+?)[_,/]+(?:in_)?([kcm]?m|met(?:er|re)s|ft|feet|h?pa|mb|mbar|dbar|(?:deg(?:rees?)?_?|°)?(?:[cfk]|celsius|kelvin)"
    r"|fahrenheit|psu|deg(?:rees?)?_?(?:[ne]|north|east)?|mps|c?m(?:_|/|_per_)s|kts?|knots|pct|percent)"
)
_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_MOST_LISTED = 30
_LONGEST_LABEL = 120
_NINES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999)


@lru_cache(maxsize=4096)
def heading_key(heading: Any) -> str:
    """A heading without its case, quotes, units in brackets, or choice of spaces and hyphens."""
    name = _BRACKETS.sub("", _unquote(heading))
    name = canonical(re.sub(r"[\s.-]+", "_", name.strip()))
    return "error_sd" if name == "errorsd" else name


def heading_stem(heading: Any) -> str:
    """The key, without units that are joined to it: `depth` for `depth_m`."""
    key = heading_key(heading)
    match = _UNITS_SUFFIX.fullmatch(key)
    return canonical(match[1]) if match else key


def _unquote(heading: Any) -> str:
    return str(heading).translate(_WIDE_BRACKETS).strip().strip("'\"\u200b")


class _Derived(NamedTuple):
    """A column that `function` works out from `sources`. It has the units of the columns `units_of`, if they agree."""

    function: Callable[..., Floats]
    sources: Sequence[Hashable]
    units_of: Sequence[Hashable]


class Sheet:
    """The rows of one file.

    Attributes:
        source: the path, or the object in memory.
        frame: the columns as they will be written out.
        file_attributes: NetCDF's global attributes, or a text format's header.
        description: the file's observation type, completed by that of its `product`, if it is of a known one.
        notes: what was matched and converted, in words.
    """

    def __init__(
        self,
        source: Any,
        rows: pd.DataFrame | TextTable,
        attributes: Mapping[Hashable, Mapping[str, Any]] | None = None,
        file_attributes: Mapping[Any, Any] | None = None,
    ) -> None:
        self.source = source
        self.owner = f"observations {source}" if isinstance(source, str | Path) else "the observations"
        self._text = rows if isinstance(rows, TextTable) else None
        self.frame = rows.frame if isinstance(rows, TextTable) else rows
        self.columns: list[Hashable] = list(self.frame.columns)
        self.attributes = {column: dict((attributes or {}).get(column, {})) for column in self.columns}
        self.file_attributes = dict(file_attributes or {})
        self.description = TypeDescription()
        self.product = ""
        self.notes: list[str] = []
        self._substitutes: dict[Hashable, Any] = {}
        self._derived: dict[Hashable, _Derived] = {}
        self._stated_units: dict[Hashable, str] = {}
        self._default_units: dict[Hashable, str] = {}
        self._with_units_suffix: set[Hashable] = set()
        self._decimal: str | None = None

    def __len__(self) -> int:
        return len(self.frame)

    # What the observation type states

    def describe(self, description: TypeDescription, product: str = "") -> None:
        """Take on an observation type. Its `attributes` fill gaps; its `units` and `standard_name` overrule."""
        self.description, self.product = description, product
        for name, text in (description.derive or {}).items():
            self._derive_by(name, Formula(text))
        for pattern, defaults in (description.attributes or {}).items():
            for column in self.matching(pattern):
                self._add_defaults(column, defaults)
        for pattern, template in (description.units or {}).items():
            if (stated := self.fill_in(template)) is not None:
                self._stated_units |= dict.fromkeys(self.matching(pattern), stated)

    def _derive_by(self, name: str, formula: Formula) -> None:
        if name in self.columns:
            raise PcanenError(f"{self.owner} has a column {name} already; derive one under another name")
        sources = [self.require(f"a part of {name}", own) for own in formula.names]

        def evaluate(*columns: Floats) -> Floats:
            return formula(dict(zip(formula.names, columns, strict=True)))

        self.derive(name, evaluate, sources, units_of=sources if formula.is_sum else ())

    def derive(
        self, name: str, function: Callable[..., Floats], sources: Sequence[Hashable], *, units_of: Sequence[Hashable]
    ) -> None:
        """Add a column, which is worked out when it is first read."""
        self.columns.append(name)
        self.attributes[name] = {}
        self._derived[name] = _Derived(function, sources, units_of)

    def sources_of(self, column: Hashable) -> list[Hashable]:
        """The file's columns that a derived one comes from. Any other column is its own source."""
        found = [column]
        for name, derived in reversed(self._derived.items()):
            found = list(dict.fromkeys(own for each in found for own in (derived.sources if each == name else [each])))
        return found

    def describe_values(self, columns: Iterable[Hashable]) -> None:
        """Give the columns of values the type's `units` and `standard_name`."""
        for column in columns:
            if (stated := (self.description.units or {}).get("{value}")) is not None:
                self._stated_units[column] = stated
            if self.description.standard_name:
                self.attributes[column]["standard_name"] = self.description.standard_name

    def _add_defaults(self, column: Hashable, defaults: Mapping[str, Any]) -> None:
        for name, value in defaults.items():
            value = self.fill_in(value) if isinstance(value, str) else value
            if name == "units":
                self._default_units[column] = str(value or "")
            elif value is not None:
                self.attributes[column].setdefault(name, value)

    def fill_in(self, template: str) -> str | None:
        """Text with each `{NAME}` replaced by that attribute of the file. None if the file lacks one."""
        if any(name not in self.file_attributes for name in _PLACEHOLDER.findall(template)):
            return None
        return _PLACEHOLDER.sub(lambda match: str(self.file_attributes[match[1]]).strip(), template)

    def find(self, name: str) -> Hashable | None:
        """The column that a type means by `name`: its heading, its path among NetCDF groups, or its key."""
        if name in self.columns:
            return name
        by_path = self.with_attribute("group_path", str(name).strip("/").lower())
        return by_path[0] if by_path else self.first(heading_key(name))

    def matching(self, pattern: str) -> list[Hashable]:
        """The columns that a name, or a pattern with *, stands for."""
        if "*" in pattern:
            return [column for column in self.columns if fnmatchcase(heading_key(column), heading_key(pattern))]
        return as_list(self.find(pattern))

    def require(self, key: str, name: str) -> Hashable:
        """The column that the type names under `key`."""
        column = self.find(name)
        if column is None:
            raise PcanenError(
                f"{self.owner} has no column {name!r}, which type {self.description.name} gives as {key}; "
                f"choose from {self.listed()}"
            )
        self._with_units_suffix.add(column)
        return column

    def stated(self, key: str) -> Hashable | None:
        """The column that the type gives for `key`. A number, or a file attribute in braces, becomes a column."""
        setting = getattr(self.description, key)
        if setting is None or setting is False:
            return None
        if isinstance(setting, str) and not _PLACEHOLDER.search(setting):
            return self.require(key, setting)
        constant = self.fill_in(setting) if isinstance(setting, str) else float(setting)
        if constant is None:
            return None
        self._substitutes[f"the type's {key}"] = constant
        return f"the type's {key}"

    def says(self, key: str) -> bool:
        """Whether the type settles `key`, if only by turning it off."""
        return getattr(self.description, key) is not None

    def companion(self, key: str, column: Hashable) -> Hashable | None:
        """The column that the type gives under `key` for one column of values, such as its errors."""
        setting = getattr(self.description, key)
        if isinstance(setting, Mapping):
            setting = next((name for owner, name in setting.items() if self.find(owner) == column), None)
        return self.beside(key, setting, column) if setting else None

    def beside(self, key: str, name: str, column: Hashable) -> Hashable | None:
        """The column `name`. One that is written with `{value}`, for the name of `column`, need not exist."""
        if "{value}" in name:
            return self.find(name.replace("{value}", str(column)))
        return self.require(key, name)

    def hint(self, **keys: Any) -> str:
        """The end of a refusal: the YAML that would settle it."""
        import yaml

        def flow(mapping: Mapping[str, Any]) -> str:
            return str(yaml.safe_dump(mapping, default_flow_style=True, sort_keys=False, width=10**6)).strip()

        if self.description.name:
            return f"add {flow(keys)} to type {self.description.name}"
        files = str(self.source) if isinstance(self.source, str | Path) else "FILE"
        return f"give observations as a type, such as {flow({self.product or 'mine': {'files': files, **keys}})}"

    # Finding columns by their usual names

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
            self.use_units_suffix(*found)
        if len(found) > 1:
            can_be_stated = hasattr(self.description, name) and found[0] != found[1]
            mend = self.hint(**{name: str(found[0])}) if can_be_stated else "drop one"
            raise PcanenError(f"{self.owner} has {name} twice, as {found}; {mend}")
        return found[0] if found else None

    def column_for(self, key: str, *names: str) -> Hashable | None:
        """The column that the type gives for `key`, or else the one that is headed so, or by one of `names`."""
        if self.says(key):
            return self.stated(key)
        return self.only(key, key) or self.first(*names)

    def with_attribute(self, attribute: str, *values: str) -> list[Hashable]:
        return [column for column in self.columns if self.attribute(column, attribute).lower() in values]

    def listed(self) -> str:
        """The headings, for a refusal."""
        more = ", ..." if len(self.columns) > _MOST_LISTED else ""
        return ", ".join(map(str, self.columns[:_MOST_LISTED])) + more

    # What is said of a column

    def attribute(self, column: Hashable, name: str) -> str:
        return str(self.attributes.get(column, {}).get(name, "")).strip()

    def ancillary_columns(self, column: Hashable) -> list[Hashable]:
        names = self.attribute(column, "ancillary_variables").replace(",", " ").split()
        return [name for name in names if name in self.columns]

    def has_stated_units(self, column: Hashable) -> bool:
        return column in self._stated_units

    def use_units_suffix(self, *columns: Hashable) -> None:
        """Take the end of these headings for units, as in `depth_m`."""
        self._with_units_suffix.update(columns)

    def units(self, column: Hashable) -> str:
        """From the type, an attribute, a units row or the heading; empty if none says."""
        if column in self._stated_units:
            return self._stated_units[column]
        if column in self._derived and (given := list(map(self.units, self._derived[column].units_of))):
            return given[0] if all(units.same_units(own, max(given, key=len)) for own in given) else ""
        brackets = _BRACKETS.search(_unquote(column))
        suffix = _UNITS_SUFFIX.fullmatch(heading_key(column)) if column in self._with_units_suffix else None
        statements = [
            self.attribute(column, "units"),
            self._text.units.get(column, "") if self._text else "",
            brackets[1] if brackets else "",
            re.sub(r"m(_|_per_)s$", "m/s", suffix[2]) if suffix else "",
        ]
        stated = [text.strip() for text in statements if units.stated(text)]
        if len(stated) > 1 and all(map(units.known, stated[:2])) and not units.same_units(*stated[:2]):
            mend = self.hint(units={str(column): stated[0]})
            raise PcanenError(f"{self.owner} gives {column} in both {stated[0]} and {stated[1]}; {mend}")
        return stated[0] if stated else self._default_units.get(column, "")

    def scaling(
        self, column: Hashable, given: str, wanted: str, subject: str, *, strict: bool = False, salinity: bool = False
    ) -> tuple[float, float]:
        """`units.conversion` from a column's units, `given`, to those of the forecast's `subject`.

        Brackets in a heading may hold a remark, so what is no known unit draws a warning, unless `strict`.
        """
        try:
            return units.conversion(given, wanted, salinity=salinity)
        except PcanenError as error:
            conflict = f"{self.owner} has {column} in {given} but the forecast has {subject} in {wanted}"
            mend = f"if the file's are wrong, {self.hint(units={str(column): wanted})}"
            if units.known(given) and units.known(wanted):
                raise PcanenError(f"{conflict}, which measure different things; {mend}") from None
            if strict or column in self._stated_units:
                raise PcanenError(f"{conflict}, and {error}; {mend}") from None
            warn(f"{conflict}, and {error}; they are taken to be the same")
            return 1.0, 0.0

    # A column's cells

    def parse_numbers(self, columns: Iterable[Hashable], decimal: str | None) -> None:
        """Parse the columns that must be numbers. Lines of text that are not data go, so this comes first."""
        sources = (source for column in columns for source in self.sources_of(column))
        numeric = [column for column in dict.fromkeys(sources) if column in self.columns]
        if repeated := [column for column in numeric if self.columns.count(column) > 1]:
            raise PcanenError(f"{self.owner} has {repeated[0]} twice; drop one")
        if self._text is not None:
            self._text.drop_notes(numeric)
            self.frame = self._text.frame
        self.frame = self.frame.copy(deep=False)
        self._decimal = decimal
        self._parse(numeric)

    def _parse(self, columns: list[Hashable]) -> None:
        """Words that stand for no value are looked for only if something is no number, since that takes time."""
        try:
            self._parse_strictly(columns)
        except PcanenError:
            words = ["MM", *(word for word in as_list(self.description.missing) if isinstance(word, str))]
            frame = self.frame if self._text is None else self._text.frame
            for column in columns:
                frame[column] = frame[column].astype(object).mask(frame[column].isin(words), "nan")
            self._parse_strictly(columns)

    def _parse_strictly(self, columns: list[Hashable]) -> None:
        if self._text is None:
            cells = {column: self.frame[column].to_numpy(na_value=np.nan) for column in columns}
            parsed = {column: floats(f"{column} in {self.owner}", cells[column]) for column in columns}
        else:
            parsed = self._text.numbers(columns, self._decimal)
        for column, numbers in parsed.items():
            self.frame[column] = numbers

    def substitute(self, column: Hashable, cells: Array, *, like: Hashable | None = None) -> None:
        """Read `cells` in place of a column from now on. The table is still written out as it was given.

        A column that is not there is added, with the attributes of `like`.
        """
        if column not in self.columns:
            self.columns.append(column)
            self.attributes[column] = dict(self.attributes.get(like, {}))
        self._substitutes[column] = cells

    def _work_out(self, column: Hashable) -> None:
        if column in self._derived and column not in self.frame:
            function, sources, _ = self._derived[column]
            self.frame[column] = function(*(without_markers(self.measurements(source)) for source in sources))

    def cells(self, column: Hashable) -> pd.Series:
        self._work_out(column)
        if column in self._substitutes:
            return pd.Series(self._substitutes[column], self.frame.index)
        return self.frame[column]

    def numbers(self, column: Hashable, *, as_given: bool = False) -> Floats:
        """A column as a new array, or a refusal that names the first cell that is no number."""
        self._work_out(column)
        if column in self._substitutes and not as_given:
            return np.array(self.cells(column), np.float64)
        if self.frame[column].dtype not in (np.float32, np.float64):
            self._parse([column])
        return np.array(self.frame[column], np.float64)

    def measurements(self, column: Hashable) -> Floats:
        """`numbers`, with NaN for the usual fill values and for those that the type lists as `missing`."""
        numbers = self.numbers(column)
        numbers[is_missing(numbers)] = np.nan
        for fill in as_list(self.description.missing):
            if not np.isnan(fill := pd.to_numeric(fill, errors="coerce")):
                numbers[np.isclose(numbers, fill, rtol=1e-7, atol=0)] = np.nan
        return numbers

    def labels(self, column: Hashable) -> tuple[Indices, list[str]]:
        """Each row's place among a column's distinct cells, and those cells as text. An empty cell is ""."""
        codes, distinct = pd.factorize(self.cells(column), use_na_sentinel=False)
        return codes, [as_label(cell) for cell in distinct.tolist()]

    def where(self, row: int) -> str:
        return f"{self.owner}, {'line' if self._text else 'row'} {self.frame.index[row]}"


def without_markers(values: Floats) -> Floats:
    """NaN for such as 999 and 9999.9, where that is over twice the size of all the other values."""
    if not (values >= _NINES[0]).any():
        return values
    is_nines = np.isin(np.round(values, 2), _NINES)
    others = np.abs(values[~is_nines & ~np.isnan(values)])
    return np.where(is_nines & (values > 2 * others.max()), np.nan, values) if others.size else values


def as_label(cell: Any) -> str:
    """A long text is cut short, with a checksum: in an array of labels, every row takes the room of the longest."""
    if isinstance(cell, str):
        text = cell.strip()
        is_long = len(text) > _LONGEST_LABEL
        return f"{text[: _LONGEST_LABEL - 9]}~{crc32(text.encode(errors='replace')):08x}" if is_long else text
    if isinstance(cell, bytes):
        return cell.decode("utf-8", "replace").strip()
    if pd.isna(cell):
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
