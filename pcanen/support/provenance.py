"""The record of what made a result."""

import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from typing import Any

from pcanen.support.storage import FORMAT_VERSION, plain


@cache
def versions() -> dict[str, str]:
    packages = ("pcanen", "numpy", "numba", "jax", "flax")
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in packages}


def provenance(settings: Mapping[str, Any]) -> dict[str, Any]:
    """NetCDF attributes that say what made a result."""
    return {
        "format_version": FORMAT_VERSION,
        "settings": json.dumps(plain(settings)),
        "versions": json.dumps(versions()),
    }
