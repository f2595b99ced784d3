"""The record of what made a result."""

import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from typing import Any

from pcanen import __version__
from pcanen.support.storage import FORMAT_VERSION, plain


@cache
def versions() -> dict[str, str]:
    others = {name: metadata.version(name) for name in ("numpy", "numba", "jax", "flax")}
    return {"python": platform.python_version(), "pcanen": __version__} | others


def provenance(settings: Mapping[str, Any]) -> dict[str, Any]:
    """NetCDF attributes that say what made a result."""
    return {
        "format_version": FORMAT_VERSION,
        "settings": json.dumps(plain(settings)),
        "versions": json.dumps(versions()),
    }
