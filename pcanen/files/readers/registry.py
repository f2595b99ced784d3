"""The table of readers, and the opening of any source of observations as sheets.

A reader is a module, or any object, with two functions:

    accepts(source) -> bool
    read(source) -> xarray.Dataset | pandas.DataFrame

`source` is a `Path`. A reader with `netcdf = True` gets the opened dataset instead, with its groups flattened.
Another package adds one through the entry point group `pcanen.readers`. What no reader accepts is read as
CF NetCDF, or else as delimited text.
"""

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Protocol

import pandas as pd
import xarray as xr

from pcanen.files.formats import foreign_format
from pcanen.files.readers import ENTRY_POINTS, argo, bufr, codar, dart, ioda, ndbc, netcdf, products
from pcanen.files.readers.text import read_text
from pcanen.files.tables.directions import add_components
from pcanen.files.tables.sheet import Sheet
from pcanen.files.tables.sources import observation_types
from pcanen.files.tables.types import TypeDescription, as_list
from pcanen.support.errors import PcanenError, first_line, warn
from pcanen.support.formulas import Formula


class Reader(Protocol):
    def accepts(self, source: Any, /) -> bool: ...
    def read(self, source: Any, /) -> xr.Dataset | pd.DataFrame: ...


@cache
def readers() -> dict[str, Reader]:
    """Every reader by name, in the order in which they are asked. Those of other packages come first."""
    table: dict[str, Reader] = {}
    for entry in sorted(entry_points(group=ENTRY_POINTS), key=lambda entry: entry.name):
        try:
            reader = entry.load()
            table[entry.name] = reader if callable(reader.accepts) and callable(reader.read) else reader()
        except Exception as error:  # another package's fault must not stop the reading of other files
            warn(f"the reader {entry.name} ({entry.value}) is left out: {first_line(error)}")
    built_in: dict[str, Reader] = {"argo": argo, "bufr": bufr, "codar": codar, "dart": dart, "ioda": ioda, "ndbc": ndbc}
    return table | {name: reader for name, reader in built_in.items() if name not in table}


def load_types(observations: Any) -> list[TypeDescription]:
    """The types of `observations=`. Whatever is wrong with them, short of a look into a file, is refused here."""
    descriptions = observation_types(observations)
    for description in descriptions:
        for key, known in (("product", products.products), ("reader", readers)):
            if (name := getattr(description, key)) and name not in known():
                raise PcanenError(
                    f"observation type {description.name}: there is no {key} {name!r}; choose from {', '.join(known())}"
                )
    return descriptions


def open_sheets(
    source: Any,
    description: TypeDescription,
    names: Collection[str],
    choose_values: Callable[[Sheet], Sequence[Hashable]],
) -> Iterator[Sheet]:
    """The rows of one source, as sheets that have taken on their type and their product's description.

    Args:
        names: keys, besides the usual ones, that mark a text file's header.
        choose_values: picks the variables of a dataset whose values become rows.
    """
    content = source
    if isinstance(source, str | Path) and Path(source).is_file():
        content = _offer(Path(source), source, description, takes_netcdf=False)
    if isinstance(content, str | Path) and not netcdf.is_netcdf(Path(content)):
        if foreign := foreign_format(Path(content)):
            raise PcanenError(f"{content} is {foreign[0]}, which pcanen does not read; {foreign[1]}")
        yield _describe(Sheet(source, read_text(Path(source), description, names)), description)
    elif isinstance(content, pd.DataFrame):
        yield _describe(_sheet_of_frame(content, source), description)
    else:
        with netcdf.open_flat(content) as dataset:
            yield from _sheets_of_dataset(dataset, source, description, choose_values)


def _sheet_of_frame(frame: pd.DataFrame, source: Any) -> Sheet:
    return Sheet(source, frame.reset_index(drop=not any(frame.index.names)), file_attributes=frame.attrs)


def _sheets_of_dataset(
    dataset: xr.Dataset, source: Any, description: TypeDescription, choose_values: Callable[[Sheet], Sequence[Hashable]]
) -> Iterator[Sheet]:
    content = _offer(dataset, source, description, takes_netcdf=True)
    if isinstance(content, pd.DataFrame):
        yield _describe(_sheet_of_frame(content, source), description)
        return
    outline = _describe(netcdf.outline(content, source), description)
    largest = [max(outline.sources_of(name), key=lambda own: content[own].size) for name in choose_values(outline)]
    for sheet in netcdf.sheets(content, largest, outline):
        yield _describe(sheet, _without_other_shapes(description, sheet), outline.product)


def _without_other_shapes(description: TypeDescription, sheet: Sheet) -> TypeDescription:
    """The type, less the columns of values that another of the dataset's sheets holds."""
    derived: dict[str, str] = {}

    def has(name: str) -> bool:
        return name in derived or sheet.find(name) is not None

    for name, text in (description.derive or {}).items():
        if all(map(has, Formula(text).names)):
            derived[name] = text
    description = replace(description, derive=derived or None)
    if isinstance(description.observes, dict) and sheet.find("value") is None and not description.value:
        here = {name: variable for name, variable in description.observes.items() if has(name)}
        return replace(description, observes=here)
    if len(as_list(description.value)) > 1:
        return replace(description, value=list(filter(has, description.value)))
    return description


def _offer(content: Any, source: Any, description: TypeDescription, *, takes_netcdf: bool) -> Any:
    """What the type's reader, or the first that accepts it, makes of a path or a dataset. Else `content`."""
    for name, reader in readers().items():
        if getattr(reader, "netcdf", False) != takes_netcdf or description.reader not in (None, name):
            continue
        try:
            if not (description.reader or reader.accepts(content)):
                continue
            result = reader.read(content)
        except PcanenError:
            raise
        except Exception as error:
            owner = source if isinstance(source, str | Path) else "the observations"
            raise PcanenError(f"the reader {name} cannot read {owner} ({first_line(error)}); check the file") from error
        if not isinstance(result, xr.Dataset | pd.DataFrame):
            raise PcanenError(f"the reader {name} gave {type(result).__name__}; it must give a Dataset or a DataFrame")
        return result
    return content


def _describe(sheet: Sheet, description: TypeDescription, product: str | None = None) -> Sheet:
    product = products.identify(sheet, description) if product is None else product
    sheet.describe(description.with_defaults(products.describe_product(product, sheet)), product)
    add_components(sheet)
    return sheet
