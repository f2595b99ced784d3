"""What is known of producers' files: the descriptions in conf/products/, and which one a file has.

A description has the keys of an observation type, and two more. `signature` says how its files are known, and
`without_error_sd` is a warning for a user who gives no `error_sd`.
"""

import re
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import Any

from pcanen.files.tables.sheet import Sheet, heading_key
from pcanen.files.tables.types import TypeDescription, as_list
from pcanen.support import settings

_NOT_KEYS = ("signature", "without_error_sd", "product")
_COLUMN_KEYS = ("lat", "lon", "depth", "height", "pressure", "elevation", "time", "time_offset", "platform", "bearing")


@cache
def products() -> dict[str, dict[str, Any]]:
    """Every description by name. One that names another as its `product` adds to that one."""
    import yaml

    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # every analysis reads them all, and OmegaConf is slow
    folder = resources.files("pcanen.conf") / "products"
    texts = {name: (folder / f"{name}.yaml").read_text("utf-8") for name in settings.options("products")}
    files = {name: yaml.load(text, loader) for name, text in texts.items()}
    return {name: files.get(keys.get("product"), {}) | keys for name, keys in files.items()}


def identify(sheet: Sheet, description: TypeDescription) -> str:
    """The product that the type names, or else the one with the fullest signature that the sheet has, or ""."""
    if description.product is not None:
        return str(description.product or "")
    signatures = {name: keys["signature"] for name, keys in products().items()}
    found = [name for name, signature in signatures.items() if _has_signature(sheet, signature)]
    return max(found, key=lambda name: sum(map(len, signatures[name].values())), default="")


def _has_signature(sheet: Sheet, signature: Mapping[str, Any]) -> bool:
    """Each pattern must match one of the columns, one of their standard names, or that attribute of the file."""
    texts = {
        "columns": [heading_key(column) for column in sheet.columns],
        "standard_names": [sheet.attribute(column, "standard_name") for column in sheet.columns],
    }
    for kind, candidates in texts.items():
        if not all(any(re.fullmatch(pattern, text) for text in candidates) for pattern in signature.get(kind, ())):
            return False
    attributes = signature.get("attributes", {})
    return all(re.search(pattern, str(sheet.file_attributes.get(name, ""))) for name, pattern in attributes.items())


def describe_product(name: str, sheet: Sheet) -> TypeDescription:
    """A product's description, less what it says of columns that this file lacks.

    Where it lists several columns for one key, the first that the file has is taken.
    """

    def has(column: str) -> bool:
        if "{value}" in column:
            return any(sheet.find(column.replace("{value}", str(other))) for other in sheet.columns)
        return sheet.fill_in(column) is not None if "{" in column else bool(sheet.matching(column))

    keys = {key: value for key, value in products().get(name, {}).items() if key not in _NOT_KEYS}
    for key, value in keys.items():
        if value is False:
            continue
        if key in ("error", "subtract", "add") and isinstance(value, Mapping):
            keys[key] = {column: other for column, other in value.items() if has(column) and has(other)} or None
        elif key in (*_COLUMN_KEYS, "error"):
            keys[key] = next(filter(has, as_list(value)), None)
        elif key == "equivalents":
            keys[key] = value if has(value.replace("*", "1")) or has(value.replace("*", "0")) else None
        elif key == "profile" and not has(value[0]):
            keys[key] = None
        elif key in ("prefer", "profile"):
            keys[key] = list(filter(has, value)) or None
        elif key in ("attributes", "qc", "units"):
            keys[key] = {column: entry for column, entry in value.items() if has(column)} or None
    return TypeDescription.from_mapping(name, keys)
