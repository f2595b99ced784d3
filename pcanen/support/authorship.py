"""Which files of a folder pcanen wrote, and by which command. No other file is ever replaced or removed.

A folder's record lists them, each with a checksum, so a file that the user has changed since is the user's.
Work that was stopped has no record yet, and release 0.1 kept none. Their files are known by name and content.
"""

import base64
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from zlib import crc32

from pcanen.support.errors import PcanenError
from pcanen.support.storage import holds_our_tensors, read_json

RECORD = ".pcanen.json"
CHECKPOINT = r"checkpoints/(\d+|latest)\.safetensors"
NETWORK = rf"network\.safetensors|{CHECKPOINT}"
TRIAL = r"trial-\d+(-diverged)?\.nc"

_USUAL = {
    "twin": rf"{TRIAL}|twin\.png",
    "simulate": r"library\.nc",
    "train": rf"{NETWORK}|loss\.png",
    "forecast": r"forecast\.nc",
    "analyze": rf"{NETWORK}|(analysis|spread)\.nc|observations\.csv|increment\.png|state\.safetensors",
}
_SIGNATURES = {".png": rb"Matplotlib", ".csv": rb"innovation", ".nc": rb"^CDF|\x89HDF", ".json": rb'"format_version"'}
_STRETCH = 2**16  # bytes


def fingerprint(path: Path, total: int = 0, stretches: int = 16) -> int:
    """A checksum of a file's size and of evenly spaced stretches, which are all of a small file."""
    size = path.stat().st_size
    total = crc32(str(size).encode(), total)
    with path.open("rb") as file:
        for start in range(0, size, max(size // stretches, _STRETCH)):
            file.seek(start)
            total = crc32(file.read(_STRETCH), total)
    return total


def find_named(folder: Path, pattern: str) -> list[str]:
    """The names in the folder, and among its checkpoints, that match."""
    names = (path.relative_to(folder).as_posix() for path in [*folder.glob("*"), *folder.glob("checkpoints/*")])
    return sorted(name for name in names if re.fullmatch(pattern, name))


def find_usual(folder: Path, command: str) -> list[str]:
    """The names in the folder that the command is known to write."""
    return find_named(folder, rf"(job|summary)\.json|{_USUAL.get(command, '')}")


def read_job(folder: Path) -> dict[str, Any] | None:
    """The `job.json` of the work that was begun here, if there is one of ours."""
    try:
        job = read_json(folder / "job.json")
    except PcanenError:
        return None
    return job if "command" in job else None


def find_authors(folder: Path) -> dict[str, str]:
    """The command that wrote each of pcanen's files, by the file's path within the folder."""
    recognised = dict(_recognise(folder))
    if not (folder / RECORD).exists():
        return recognised
    authors, finished = {}, (folder / "summary.json").exists()
    for name, command in recognised.items():  # these are written as work goes on, or say what they are
        if re.fullmatch(NETWORK, name):
            authors[name] = "train" if finished else command
        elif name.endswith(".safetensors") or name == "job.json" or (re.fullmatch(TRIAL, name) and not finished):
            authors[name] = command
    for name, entry in read_json(folder / RECORD)["files"].items():
        if _is_file_within(folder, name) and fingerprint(folder / name) == entry["checksum"]:
            authors[name] = entry["command"]
    return authors


def _recognise(folder: Path) -> Iterator[tuple[str, str]]:
    for name in find_named(folder, NETWORK):
        if holds_our_tensors(folder / name):
            yield name, "train"
    if (job := read_job(folder)) is not None:
        for name in [*find_usual(folder, job["command"]), *job.get("files", ())]:
            unsigned = job["format_version"] == 2 and name == "increment.png"
            if _is_file_within(folder, name) and (unsigned or _looks_ours(folder / name)):
                yield name, job["command"]
    page = (folder / "report.html").read_bytes() if (folder / "report.html").is_file() else b""
    if b'<meta name="generator" content="pcanen">' in page[:200]:
        yield "report.html", "report"
        for picture in filter(Path.is_file, folder.glob("*.png")):  # the page names each one's section, and holds it
            if f'<h2 id="{picture.stem}">'.encode() in page and base64.b64encode(picture.read_bytes()) in page:
                yield picture.name, "report"


def _looks_ours(path: Path) -> bool:
    if path.suffix == ".safetensors":
        return holds_our_tensors(path)
    with path.open("rb") as file:
        return re.search(_SIGNATURES.get(path.suffix, b""), file.read(_STRETCH)) is not None


def _is_file_within(folder: Path, name: str) -> bool:
    return not Path(name).is_absolute() and ".." not in Path(name).parts and (folder / name).is_file()
