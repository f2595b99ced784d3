"""The disk cache of compiled kernels.

Numba's `cache=True` notices a change only in a kernel's own file, yet a compiled kernel also holds the kernels that it
calls and the constants that it reads, such as the vector width. It also raises when an entry cannot be saved. Numba
has no public way to change either, so this extends `numba.core.caching`, and pyproject.toml caps Numba's version.
"""

import ast
import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys


class KernelCache(FunctionCache):
    """Entries whose file names hold the `fingerprint` of the kernel's file. A cache that fails is only a miss.

    Numba writes an index before the code that it lists. With the fingerprint in the index alone, a disk that filled
    between the two would leave a new index that points to old code.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = fingerprint(Path(function.__code__.co_filename))
        self._cache_file = IndexDataCacheFile(self.cache_path, f"{self._impl.filename_base}.{stamp}", stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import all that it could ever compile, for half a second. Loading needs only its runtime.
        rtsys.initialize(target_context)
        with suppress(Exception):  # a damaged entry can raise anything
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # a full disk, a quota, or a damaged index
            self._save_overload(sig, data)


@cache
def fingerprint(source: Path) -> str:
    """A hash of all that decides the code of the kernels in `source`: their sources, the compiler and the processor.

    The processor's features decide the vector width, even where `NUMBA_CPU_NAME=generic` asks for portable code.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    digest.update(binding.get_host_cpu_features().flatten().encode())
    for path in sorted(_gather_sources(source)):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _gather_sources(source: Path) -> set[Path]:
    """`source` and every file that it imports, directly or through others."""
    found = {source}
    waiting = [source]
    while waiting:
        new = _read_imports(waiting.pop()) - found
        found |= new
        waiting += new
    return found


@cache
def _read_imports(source: Path) -> frozenset[Path]:
    """The files behind the relative imports at the top level of `source`, which is how kernels import each other."""
    statements = ast.parse(source.read_bytes()).body
    imports = [statement for statement in statements if isinstance(statement, ast.ImportFrom) and statement.level]
    candidates = (path for statement in imports for path in _list_candidates(source, statement))
    return frozenset(path for path in candidates if path.is_file())


def _list_candidates(source: Path, statement: ast.ImportFrom) -> Iterator[Path]:
    """In `from .a import b`, each of `a` and `b` may be a module or a package."""
    origin = source.parents[statement.level - 1].joinpath(*(statement.module or "").split("."))
    for target in (origin, *(origin / alias.name for alias in statement.names)):
        yield target / "__init__.py"
        yield target.with_suffix(".py")
