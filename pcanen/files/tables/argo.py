"""Argo's raw and adjusted values: a profile's data mode says which to use."""

from collections.abc import Hashable

import numpy as np

from pcanen.arrays import Booleans, Floats
from pcanen.files.tables.sheet import Sheet, heading_key
from pcanen.observations.table import is_missing


def adjusted_column(sheet: Sheet, column: Hashable) -> Hashable | None:
    return sheet.first(f"{heading_key(column)}_adjusted")


def adjusted_rows(sheet: Sheet, column: Hashable) -> Booleans:
    """Where a column gives way to its adjusted twin: in modes A and D, or else wherever that was filled in.

    In those modes an empty adjusted value means that the raw one is bad, so it does not stand in.
    """
    key, twin = heading_key(column), adjusted_column(sheet, column)
    if twin is None:
        return np.zeros(len(sheet), bool)
    filled = ~is_missing(sheet.numbers(twin))
    if (checked := sheet.first(f"{key}_adjusted_qc")) is not None:
        codes, labels = sheet.labels(checked)
        filled |= np.isin(labels, list("12345678"))[codes]
    if (mode := sheet.first(f"{key}_data_mode", f"{key}_dm", "data_mode")) is None:
        return filled
    codes, labels = sheet.labels(mode)
    return np.isin(labels, ["A", "D"])[codes] | (filled & (np.array(labels) != "R")[codes])


def best_values(sheet: Sheet, column: Hashable) -> Floats:
    """The column's numbers, adjusted where they should be."""
    twin = adjusted_column(sheet, column)
    raw = sheet.numbers(column)
    return raw if twin is None else np.where(adjusted_rows(sheet, column), sheet.numbers(twin), raw)
