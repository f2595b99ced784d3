"""Writing files so that they are old or new, never torn, and versioning what is stored."""

import glob
import json
import math
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenError, first_line

FORMAT_VERSION = 4
STAGE = ".pcanen-new"  # within a result's folder, where its files are made
PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, which becomes `path` in one step if the block succeeds.

    Scratch that a killed writer of the same path left behind is removed.
    """
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    shown = Path(*(part for part in path.parts if part != STAGE))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for stale in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.part"):
            stale.unlink(missing_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise PcanenError(f"cannot write {shown}: {error.strerror or error}; choose another place") from None
    except RuntimeError as error:
        if not str(error).startswith("NetCDF:"):  # that library does not say when the disk is full
            raise
        raise PcanenError(f"cannot write {shown} ({error}); make room on its disk, or choose another out") from None


def check_version(path: PathLike, version: Any) -> None:
    if not isinstance(version, int | np.integer) or version < 1:
        raise PcanenError(f"{path} has no format version, so pcanen did not write it; check the path")
    if version > FORMAT_VERSION:
        raise PcanenError(f"{path} has format {version}, newer than this release's {FORMAT_VERSION}; upgrade pcanen")


def plain(value: Any) -> Any:
    """`value` in the types of strict JSON, which has no infinity or NaN: those become "inf", "-inf" and None."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__qualname__", None) or str(value)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    text = json.dumps(plain({"format_version": FORMAT_VERSION, **content}), indent=2)
    with replacing(path) as scratch:
        scratch.write_text(text + "\n", "utf-8")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = dict(json.loads(path.read_text("utf-8")))
    except (OSError, TypeError, ValueError) as error:
        raise PcanenError(f"cannot read {path}: {first_line(error)}; run its job again") from None
    check_version(path, content.get("format_version"))
    return content


def checksum(tensors: Mapping[str, Array]) -> int:
    total = 0
    for name in sorted(tensors):
        total = crc32(np.ascontiguousarray(tensors[name]).reshape(-1).view(np.uint8).data, total)
    return total


def write_tensors(path: Path, kind: str, tensors: Mapping[str, Any], metadata: Mapping[str, Any]) -> int:
    """Write a safetensors file, and return its tensors' checksum. Each metadata value is stored as JSON."""
    arrays = {name: np.asarray(tensor, order="C") for name, tensor in tensors.items()}
    total = checksum(arrays)
    header = {"format": f"pcanen {kind}", "format_version": FORMAT_VERSION, "checksum": total, **metadata}
    with replacing(path) as scratch:
        scratch.write_bytes(save(arrays, {name: json.dumps(value) for name, value in header.items()}))
    return total


def holds_our_tensors(path: Path) -> bool:
    """Whether `write_tensors` wrote this file, which decides if it may be replaced."""
    try:
        with safe_open(path, "numpy") as stored:
            return str((stored.metadata() or {}).get("format")).startswith('"pcanen ')
    except (SafetensorError, OSError):
        return False


def read_tensors(path: Path, kind: str) -> tuple[dict[str, Array], dict[str, Any]]:
    """The tensors and metadata of `write_tensors`, checked. Nothing in the file is ever run."""
    if not path.is_file():
        raise PcanenError(f"there is no file {path}; check the path")
    try:
        with safe_open(path, "numpy") as stored:
            header = stored.metadata() or {}
            if header.get("format") != json.dumps(f"pcanen {kind}"):
                raise ValueError("it was written for something else")
            metadata = {name: json.loads(value) for name, value in header.items()}
            tensors = {name: stored.get_tensor(name) for name in sorted(stored.keys())}
    except (SafetensorError, OSError, TypeError, ValueError) as error:
        raise PcanenError(f"{path} is not a whole pcanen {kind} file ({first_line(error)}); get a fresh copy") from None
    check_version(path, metadata.get("format_version"))
    if metadata.get("checksum") != checksum(tensors):
        raise PcanenError(f"{path} is damaged: its checksum does not match; get a fresh copy")
    return tensors, metadata
