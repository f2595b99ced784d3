"""The members that go on to the next day, in chunks of whole members in the day's folder. A large field goes likewise.

Each chunk is a safetensors file with a checksum. It is written by ordinary writes, so a full disk is an error that
names it. The day's state lists the checksums, so a chunk from another day is not taken for one of its own.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

from pcanen.ensemble.store import Store, set_aside
from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenError
from pcanen.support.storage import read_tensors, write_tensors

CHUNK_BYTES = 2**24  # or one member, if that is larger
_KIND = "members"


def list_chunks(members: Store, first: int = 0) -> dict[str, slice]:
    """The members in each chunk, by its path within the folder. They are numbered from `first`."""
    if not len(members):
        return {}
    count = max(1, CHUNK_BYTES // members.array[0].nbytes)
    starts = range(0, len(members), count)
    return {_name_chunk(number): slice(start, start + count) for number, start in enumerate(starts, first)}


def exceeds_chunk(tensor: Array) -> bool:
    return tensor.ndim > 0 and tensor.nbytes > CHUNK_BYTES


def write_members(folder: Path, members: Store, first: int = 0) -> list[int]:
    """Returns each chunk's checksum."""
    checksums = []
    for name, span in list_chunks(members, first).items():
        checksums.append(write_tensors(folder / name, _KIND, {"anomalies": members.array[span]}, {}))
        set_aside(members.array[span])
    return checksums


def read_members(folder: Path, shape: Sequence[int], checksums: Sequence[int], first: int = 0) -> Store:
    """The members, checked."""

    def read_chunks() -> Iterator[Array]:
        for number, checksum in enumerate(checksums, first):
            path, mend = folder / _name_chunk(number), "copy that day's whole folder, or run that day again"
            if not path.is_file():
                raise PcanenError(f"{path}, which holds members, is missing; {mend}")
            tensors, metadata = read_tensors(path, _KIND)
            if metadata["checksum"] != checksum:
                raise PcanenError(f"{path} holds the members of another analysis; {mend}")
            yield tensors["anomalies"]

    return Store.of_batches(read_chunks(), shape[0])


def _name_chunk(number: int) -> str:
    return f"carried/{number:03}.safetensors"
