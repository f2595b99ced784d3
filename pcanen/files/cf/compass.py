"""The vectors that a file stores as eastward and northward components, however its grid is turned."""

import re
from collections.abc import Mapping
from difflib import get_close_matches

import xarray as xr

_DIRECTION = re.compile(r"(?<!grid_)(?:(east)|north)ward|_(?:(east)|north)$")


def compass_pairs(variables: Mapping[str, xr.Variable]) -> list[tuple[str, str]]:
    """The names of each eastward component and of its northward one."""
    eastward: dict[str, tuple[str, int]] = {}
    northward: dict[str, tuple[str, int]] = {}
    for name, variable in variables.items():
        standard_name, long_name = (str(variable.attrs.get(key, "")).lower() for key in ("standard_name", "long_name"))
        for text in (standard_name, name.lower(), long_name):
            if match := _DIRECTION.search(text):
                vector = re.sub("^[uv]", "", _DIRECTION.sub("", text)), variable.ndim
                (eastward if match[1] or match[2] else northward)[name] = vector
                break
    pairs = []
    for name, vector in eastward.items():
        candidates = [other for other in northward if northward[other] == vector]
        pairs += [(name, other) for other in get_close_matches(name, candidates, 1, 0)]
    return pairs
