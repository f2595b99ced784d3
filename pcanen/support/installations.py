"""Whether a Dask cluster runs the same pcanen as this process. Its scheduler unpickles tasks too, so it needs one."""

from collections.abc import Callable
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

from pcanen.support.errors import PcanenError

_Installation = dict[str, str]  # its `version`, and a digest of its `sources`
_checked: WeakKeyDictionary[Any, set[str]] = WeakKeyDictionary()  # for each client, the addresses that have passed


def check_installations(client: Any) -> None:
    """Refuse a scheduler or worker that lacks pcanen or has another. Each is asked once, so a repeat is cheap."""
    passed = _checked.setdefault(client, set())
    scheduler = client.scheduler.address
    if scheduler not in passed:
        _compare(f"scheduler at {scheduler}", client.run_on_scheduler(_make_probe()))
        passed.add(scheduler)
    if workers := sorted(set(client.nthreads()) - passed):
        answers = client.run(_make_probe(), workers=workers, on_error="ignore")  # one that has died does no work
        for address, installation in answers.items():
            _compare(f"worker at {address}", installation)
            passed.add(address)


def _compare(who: str, installation: _Installation | None) -> None:
    ours = _describe_ours()
    mend = f"install this one, {_name(ours)}, in its environment and restart it"
    if installation is None:
        raise PcanenError(f"the Dask {who} cannot import pcanen; {mend}")
    if installation["sources"] != ours["sources"]:
        raise PcanenError(f"the Dask {who} has another pcanen, {_name(installation)}; {mend}")


def _name(installation: _Installation) -> str:
    return f"{installation['version']} with sources {installation['sources']}"


@cache
def _describe_ours() -> _Installation:
    installation = _make_probe()()
    assert installation is not None
    return installation


def _make_probe() -> Callable[[], _Installation | None]:
    """A function that runs where pcanen is absent: a nested one is pickled by value, and this one imports its needs."""

    def describe() -> _Installation | None:
        import hashlib
        import os
        from importlib import import_module
        from pathlib import Path

        try:
            pcanen = import_module("pcanen")
        except ImportError:
            return None
        sources = []  # which are compared because two commits may share a version number
        for folder, _, names in os.walk(pcanen.__path__[0], followlinks=True):
            sources += [Path(folder, name).read_text("utf-8") for name in names if name.endswith(".py")]
        digest = hashlib.sha256("".join(sorted(sources)).encode()).hexdigest()[:8]
        return {"version": getattr(pcanen, "__version__", "unversioned"), "sources": digest}

    return describe
