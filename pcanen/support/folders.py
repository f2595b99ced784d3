"""The folder that a result is written to: whose files are in it, and whether its work is finished.

`job.json` is written first and says that the folder is ours, and `summary.json` last. The folder may hold
the user's own things too. A file is replaced or removed only if pcanen wrote it.
"""

import glob
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zlib import crc32

from pcanen.support.errors import PcanenError
from pcanen.support.storage import holds_our_tensors, plain, read_json, write_json

_NETWORK = r"network\.safetensors|checkpoints/(\d+|latest)\.safetensors"
_PRODUCTS = {
    "twin": r"trial-\d+(-diverged)?\.nc|twin\.png",
    "simulate": r"library\.nc",
    "train": rf"{_NETWORK}|loss\.png",
    "analyze": rf"{_NETWORK}|(analysis|spread)\.nc|observations\.csv|increment\.png|state\.safetensors",
}
_SAMPLES, _SAMPLE_BYTES = 64, 2**16  # how much of an input is read to recognise it


@dataclass(frozen=True)
class Folder:
    """`settings` decide the result. `inputs` are the paths and globs that the work reads, which it never replaces."""

    path: Path
    command: str
    settings: Mapping[str, Any]
    overwrite: bool
    inputs: Sequence[Any] = ()

    def check_finished(self, *, sweeping: bool = False) -> bool:
        """Whether a sweep already did this work. Refuses a folder that holds any other work."""
        products = self._find_products()
        summary = self.path / "summary.json"
        self._protect([*products, summary, self.path / "job.json"])
        if self.overwrite or not (products or summary.exists()):
            return False
        if (summary.exists() and not sweeping) or not self._holds_same_work(finished=summary.exists()):
            raise PcanenError(f"{self.path} holds an earlier result; choose another out, or add overwrite=true")
        return summary.exists()

    def begin(self, extra: Sequence[str] = ()) -> None:
        """Claim the folder, once the inputs have passed their checks, so that a refusal costs nothing.

        `extra` names the files to be written besides the command's usual ones.
        """
        earlier = self._read_claim() or {}
        self._protect([self.path / name for name in extra], listed=earlier.get("files", ()))
        stale = [self.path / name for name in earlier.get("files", ()) if _is_inside(name)]
        self._protect(stale)
        for path in [self.path / "summary.json", *stale, *(self._find_products() if self.overwrite else ())]:
            path.unlink(missing_ok=True)
        write_json(self.path / "job.json", self._describe() | {"inputs": self._fingerprint_inputs(), "files": extra})

    def finish(self, summary: Mapping[str, Any]) -> None:
        write_json(self.path / "summary.json", {"status": "done", **self._describe(), **summary})

    def _describe(self) -> dict[str, Any]:
        return {"command": self.command, "settings": plain(self.settings)}

    def _read_claim(self) -> dict[str, Any] | None:
        """The `job.json` of the work that was begun here, if there is one of ours."""
        try:
            claim = read_json(self.path / "job.json")
        except PcanenError:
            return None
        return claim if "command" in claim else None

    def _find_products(self) -> list[Path]:
        found = [*self.path.glob("*"), *self.path.glob("checkpoints/*")]
        return [path for path in found if re.fullmatch(_PRODUCTS[self.command], self._name(path))]

    def _name(self, path: Path) -> str:
        return path.relative_to(self.path).as_posix()

    def _protect(self, paths: Sequence[Path], listed: Sequence[str] | None = None) -> None:
        """Refuse to replace an input, or a file that is not ours. With `listed`, only those files are ours."""
        existing = [path for path in paths if path.exists()]
        inputs = {path.resolve() for path in named_paths(self.inputs)} if existing else set()
        for path in existing:
            if path.resolve() in inputs:
                raise PcanenError(f"{path} is an input, and out would replace it; choose another out")
        claimed = self._read_claim() is not None
        for path in existing:
            ours = claimed and (listed is None or self._name(path) in listed)
            if not (holds_our_tensors(path) if path.suffix == ".safetensors" else ours):
                raise PcanenError(f"{path} is not from pcanen, and would be replaced; move it, or choose another out")

    def _holds_same_work(self, *, finished: bool) -> bool:
        claim = self._read_claim()
        if claim is None or claim["command"] != self.command:
            return False
        if self.command == "analyze" and not finished:
            return True  # only its training resumes, and a checkpoint knows its own inputs
        if "inputs" not in claim:  # format 1, which had fewer settings
            return _agree(plain(claim["settings"]), plain(self.settings))
        same_settings = _without_nulls(claim["settings"]) == _without_nulls(plain(self.settings))
        return bool(same_settings and claim["inputs"] == self._fingerprint_inputs())

    def _fingerprint_inputs(self) -> int:
        """A checksum of each input's size and of evenly spaced stretches, which is all of a small file."""
        total = 0
        for path in filter(Path.is_file, named_paths(self.inputs)):
            size = path.stat().st_size
            total = crc32(str(size).encode(), total)
            with path.open("rb") as file:
                for start in range(0, size, max(size // _SAMPLES, _SAMPLE_BYTES)):
                    file.seek(start)
                    total = crc32(file.read(_SAMPLE_BYTES), total)
        return total


def matching_paths(pattern: str | Path) -> list[Path]:
    """The path itself if it exists, or else what it matches as a glob, in order."""
    if Path(pattern).exists():
        return [Path(pattern)]
    return sorted(map(Path, glob.glob(str(pattern), recursive=True)))  # noqa: PTH207 (the pattern may be absolute)


def named_paths(given: Any) -> Iterator[Path]:
    """The paths behind a path, a glob, or nested lists of them. Objects in memory have none."""
    if isinstance(given, list | tuple):
        for item in given:
            yield from named_paths(item)
    elif isinstance(given, str | Path):
        yield from matching_paths(given)


def _is_inside(name: str) -> bool:
    return not Path(name).is_absolute() and ".." not in Path(name).parts


def _without_nulls(settings: Any) -> Any:
    """A setting that a later release adds is null by default, so earlier work resumes without it."""
    if not isinstance(settings, dict):
        return settings
    return {key: _without_nulls(value) for key, value in settings.items() if value is not None}


def _agree(stored: Any, given: Any) -> bool:
    """Whether every setting that was stored has the same value now."""
    if isinstance(stored, dict) and isinstance(given, dict) and stored:
        return all(_agree(value, given[key]) for key, value in stored.items() if key in given)
    return bool(stored == given)
