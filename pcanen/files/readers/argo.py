"""Argo's raw and adjusted values. A data mode says which to use: R is raw, and A and D are adjusted.

The rest of what is known of Argo is in conf/products/argo.yaml.
"""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import xarray as xr

from pcanen.files.tables.sheet import Sheet, as_label, heading_key
from pcanen.geometry.fills import is_missing
from pcanen.support.arrays import Booleans
from pcanen.support.errors import PcanenError

netcdf = True


def accepts(dataset: xr.Dataset) -> bool:
    return {"PARAMETER_DATA_MODE", "STATION_PARAMETERS"} <= dataset.variables.keys()


def read(dataset: xr.Dataset) -> xr.Dataset:
    """A B-file or a synthetic profile file, with each parameter's mode as a variable such as `DOXY_DATA_MODE`."""
    names = np.vectorize(as_label, otypes=[object])(dataset["STATION_PARAMETERS"].values)
    stored = dataset["PARAMETER_DATA_MODE"].values
    if stored.shape != names.shape:  # xarray has joined each profile's letters into one string
        width = names.shape[-1]
        texts = (
            cell.decode() if isinstance(cell, bytes) else cell if isinstance(cell, str) else "" for cell in stored.flat
        )
        stored = np.array([list(text.ljust(width)[:width]) for text in texts]).reshape(names.shape)
    modes = np.vectorize(as_label, otypes=[object])(stored)
    dims = dataset["STATION_PARAMETERS"].dims[:-1]
    added = {}
    for name in set(names.flat) & dataset.variables.keys():
        is_listed = names == name
        mode = np.take_along_axis(modes, is_listed.argmax(axis=-1)[..., None], axis=-1)[..., 0]
        added[f"{name}_DATA_MODE"] = dims, np.where(is_listed.any(axis=-1), mode, "")
    return dataset.assign(dict(sorted(added.items())))


def apply_data_modes(sheet: Sheet) -> dict[Hashable, Booleans]:
    """Have each column with a twin `NAME_adjusted`, and its flags, read as the twin where that counts.

    Returns the rows that are adjusted, by column. This holds for any table, so also for ERDDAP's and argopy's.
    """
    adjusted = {}
    for column in sheet.columns:
        if (twin := adjusted_twin(sheet, column)) is not None and sheet.columns.count(column) == 1:
            with suppress(PcanenError):  # dates and words are left as they are
                adjusted[column] = _adjust(sheet, column, twin)
    return adjusted


def adjusted_twin(sheet: Sheet, column: Hashable) -> Hashable | None:
    return sheet.first(f"{heading_key(column)}_adjusted")


def _adjust(sheet: Sheet, column: Hashable, twin: Hashable) -> Booleans:
    """In modes A and D an empty adjusted value means that the raw one is bad, so the raw one does not stand in."""
    key = heading_key(column)
    raw_qc, twin_qc = sheet.first(f"{key}_qc"), sheet.first(f"{key}_adjusted_qc")
    is_adjusted = ~is_missing(sheet.numbers(twin))
    if twin_qc is not None:
        is_adjusted |= np.isin(_texts(sheet, twin_qc), list("12345678"))
    if (mode_column := sheet.first(f"{key}_data_mode", f"{key}_dm", "data_mode")) is not None:
        modes = _texts(sheet, mode_column)
        is_adjusted = np.isin(modes, ["A", "D"]) | (is_adjusted & (modes != "R"))
    sheet.substitute(column, np.where(is_adjusted, sheet.numbers(twin), sheet.numbers(column)))
    if twin_qc is not None:
        raw_flags = "" if raw_qc is None else _texts(sheet, raw_qc)
        merged = np.where(is_adjusted, _texts(sheet, twin_qc), raw_flags)
        sheet.substitute(raw_qc or f"{key}_qc", merged, like=twin_qc)
    return is_adjusted


def _texts(sheet: Sheet, column: Hashable) -> np.ndarray:
    codes, labels = sheet.labels(column)
    return np.array(labels, object)[codes]
