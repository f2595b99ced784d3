"""The folder that a result is written to. It has one writer at a time, and may hold the user's own things too.

    with Folder(path, "simulate", settings, overwrite, inputs) as folder:
        write_anything(folder.begin() / "library.nc")
        folder.finish(summary)

`begin` gives a hidden folder within `path`, and `finish` moves its files into place, `summary.json` last. Until then an
earlier result is untouched. If a kill cuts those moves short, the folder's next writer completes them.
"""

import glob
import os
import re
import shutil
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, ParamSpec, Self, TypeVar

from pcanen.support.authorship import (
    CHECKPOINT,
    NETWORK,
    RECORD,
    TRIAL,
    find_authors,
    find_named,
    find_usual,
    fingerprint,
    read_job,
)
from pcanen.support.errors import PcanenError
from pcanen.support.storage import FORMAT_VERSION, STAGE, plain, read_json, write_json

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_PROGRESS = rf"{CHECKPOINT}|{TRIAL}"  # what a stopped run resumes from


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the only writer of `folder`, or be refused at once. A folder that is made for nothing is removed again."""
    from filelock import FileLock, Timeout

    path = folder / ".pcanen.lock"
    made = [own for own in (folder, *folder.parents) if not own.exists()]
    with ExitStack() as stack:
        stack.callback(_remove_empty, made)
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise PcanenError(f"cannot write {folder}: {error.strerror}; choose another place") from None
        try:
            stack.enter_context(FileLock(path, timeout=0))
        except Timeout:
            raise PcanenError(f"another job is writing to {folder}; wait for it, or choose another out") from None
        except OSError:  # a disk with no locks, such as NFS with no lock service
            pass
        try:
            yield
        finally:
            with suppress(OSError):  # Windows keeps an open file, and there the lock removes it
                path.unlink()


def locking_out(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Keep the folder that a function's keyword `out` names `locked` while it runs."""

    @wraps(function)
    def run(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        out: Any = keywords.get("out")
        with nullcontext() if out is None else locked(Path(out)):
            return function(*arguments, **keywords)

    return run


@dataclass(eq=False)
class Folder:
    """A command's `out`, to be used in a `with` block.

    Attributes:
        settings: those that decide the result. With None, there is no `job.json` or `summary.json`.
        overwrite: whether an earlier result may be replaced.
        inputs: the paths and globs that the work reads, which it never replaces.
        sweeping: whether the same work, if it is there already, counts as `finished` and is not refused.
    """

    path: Path
    command: str
    settings: Mapping[str, Any] | None
    overwrite: bool
    inputs: Sequence[Any] = ()
    sweeping: bool = False
    finished: bool = field(default=False, init=False)
    _replacing: bool = field(default=False, init=False)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(locked(self.path))
            self._swap()
            self._check()
            self._tidy(resumable=self._is_same_work(read_job(self._stage)))
            stack.callback(self._tidy, resumable=self.settings is not None)
            stack.callback(self._swap)
            self._held = stack.pop_all()
        return self

    def __exit__(self, *failure: object) -> None:
        self._held.close()

    def begin(self) -> Path:
        """Where to write the result's files."""
        return self._stage

    def keep_progress(self, *, trains: bool = False) -> Path:
        """Where to keep the checkpoints or trials of long work, and to find those of a run that was stopped."""
        if trains:
            self._protect(find_named(self.path, NETWORK))
        place = self._stage if self._replacing else self.path
        if self.settings is not None:
            write_json(place / "job.json", self._job)
        return place

    def finish(self, summary: Mapping[str, Any] | None = None) -> None:
        """Put the new files in place of this command's earlier ones. A network goes only if a new one comes."""
        if self.settings is not None:
            write_json(self._stage / "job.json", self._job | {"files": self._list_staged()})
            described = {"status": "done", "command": self.command, "settings": self.settings}
            write_json(self._stage / "summary.json", described | dict(summary or {}))
        new, authors = self._list_staged(), find_authors(self.path)
        stale = [name for name in authors if self._replacing and authors[name] == self.command]
        if "network.safetensors" not in new:
            stale = [name for name in stale if not re.fullmatch(NETWORK, name)]
        self._protect([*new, *stale])
        files = {name: (command, self.path / name) for name, command in authors.items() if name not in stale}
        files |= {name: (self.command, self._stage / name) for name in new}
        record = {name: {"command": command, "checksum": fingerprint(path)} for name, (command, path) in files.items()}
        write_json(self._stage / RECORD, {"files": record})
        self._swap()

    @property
    def _stage(self) -> Path:
        return self.path / STAGE

    @cached_property
    def _job(self) -> dict[str, Any]:
        total = 0
        for path in filter(Path.is_file, named_paths(self.inputs)):
            total = fingerprint(path, total, stretches=64)
        return {"command": self.command, "settings": plain(self.settings), "inputs": total}

    def _list_staged(self) -> list[str]:
        return sorted(path.relative_to(self._stage).as_posix() for path in self._stage.rglob("*") if path.is_file())

    def _check(self) -> None:
        """Refuse, before any work, a folder that holds other work or a file of the user's under a usual name."""
        authors = find_authors(self.path)
        earlier = {command for name, command in authors.items() if name != "job.json"}
        self._replacing = self.overwrite and bool(earlier)
        if self.settings is None:
            return
        usual = find_usual(self.path, self.command)
        self._protect([name for name in usual if not (re.fullmatch(NETWORK, name) and name in authors)])
        if self.overwrite or not (earlier := earlier - {"report"}):
            return
        job, done = read_job(self.path), "summary.json" in authors
        training = earlier == {self.command} == {"analyze"} and not done  # a checkpoint knows its own inputs
        if (done and not self.sweeping) or not (training or self._is_same_work(job)):
            if self.command not in earlier:
                raise PcanenError(f"{self.path} holds an earlier result of `pcanen {min(earlier)}`; choose another out")
            raise PcanenError(f"{self.path} holds an earlier result; choose another out, or add overwrite=true")
        self.finished = done

    def _protect(self, names: Collection[str]) -> None:
        """Refuse to replace an input, a file that is not ours, or a network that another command trained."""
        blocked = {own for name in names for own in Path(name).parents if not (self.path / own).is_dir()}
        existing = [name for name in (*names, *map(str, blocked)) if os.path.lexists(self.path / name)]
        if not existing:
            return
        inputs, authors = {path.resolve() for path in named_paths(self.inputs)}, find_authors(self.path)
        for name in existing:
            if (self.path / name).resolve() in inputs:
                raise PcanenError(f"{self.path / name} is an input, and out would replace it; choose another out")
        for name in existing:
            if name not in authors:
                cause = "is not from pcanen, or was changed since"
            elif re.fullmatch(NETWORK, name) and authors[name] != self.command:
                cause = f"was trained by `pcanen {authors[name]}`"
            else:
                continue
            raise PcanenError(f"{self.path / name} {cause}, and would be replaced; move it, or choose another out")

    def _is_same_work(self, job: dict[str, Any] | None) -> bool:
        if job is None or job["command"] != self.command:
            return False
        if job["format_version"] < FORMAT_VERSION:  # it had fewer settings, and format 1 no inputs
            return _agree(job, self._job)
        return all(job[key] == value for key, value in self._job.items())

    def _swap(self) -> None:
        """Move a whole result into place, if one is waiting. Its record is staged last, and says that it is whole."""
        if not (self._stage / RECORD).exists():
            return
        staged = sorted(self._list_staged(), key=lambda name: (name == RECORD, name == "summary.json"))
        stale = find_authors(self.path).keys() - read_json(self._stage / RECORD)["files"].keys()
        for name in [*({"summary.json"} & set(staged)), *stale]:
            (self.path / name).unlink(missing_ok=True)
        for name in staged:
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(self._stage / name, self.path / name)
        _remove_empty([(self.path / name).parent for name in stale])
        shutil.rmtree(self._stage)

    def _tidy(self, *, resumable: bool) -> None:
        """Clear what a run that failed has staged, but for the progress that it could resume from."""
        if (self._stage / RECORD).exists():
            return
        if resumable and self._replacing and (progress := find_named(self._stage, _PROGRESS)):
            for name in set(self._list_staged()) - {*progress, "job.json"}:
                (self._stage / name).unlink()
        else:
            shutil.rmtree(self._stage, ignore_errors=True)


def _remove_empty(folders: Sequence[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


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


def _agree(stored: Any, given: Any) -> bool:
    """Whether every setting that was stored has the same value now."""
    if isinstance(stored, dict) and isinstance(given, dict) and stored:
        return all(_agree(value, given[key]) for key, value in stored.items() if key in given)
    return bool(stored == given)
