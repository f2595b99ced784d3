"""How long a NetCDF-3 file should be. Its library reads zeros past the end of one that was cut short."""

import math
from pathlib import Path
from typing import BinaryIO

_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}  # bytes, by the format's type number


class _Header:
    """Reads the items of a header in turn. Version 2 has wider offsets, and version 5 wider counts too."""

    def __init__(self, file: BinaryIO, version: int) -> None:
        self._file, self.wide, self.offset_bytes = file, 8 if version == 5 else 4, 4 if version == 1 else 8

    def number(self, width: int | None = None) -> int:
        raw = self._file.read(width or self.wide)
        if len(raw) < (width or self.wide):
            raise EOFError
        return int.from_bytes(raw, "big")

    def items(self) -> range:
        self.number(4)  # the list's tag
        return range(self.number())

    def skip(self, item_bytes: int = 1) -> None:
        """Pass over a count and that many items, such as a name."""
        self._file.seek(_padded(self.number() * item_bytes), 1)

    def skip_attributes(self) -> None:
        for _ in self.items():
            self.skip()
            self.skip(_SIZES[self.number(4)])


def _padded(size: int) -> int:
    return -(-size // 4) * 4


def is_cut_short(path: Path) -> bool:
    """Whether `path` is a NetCDF-3 file that ends before the last value its header promises."""
    with path.open("rb") as file:
        magic = file.read(4)
        if magic not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            return False
        try:
            return path.stat().st_size < _promised(_Header(file, magic[3]))
        except (EOFError, KeyError, IndexError):
            return True


def _promised(header: _Header) -> int:
    records = header.number()
    if records == 256**header.wide - 1:  # a stream, whose length is its count
        records = 0
    lengths = []
    for _ in header.items():
        header.skip()
        lengths.append(header.number())
    header.skip_attributes()
    ends, slabs = [0], []
    for _ in header.items():
        header.skip()
        shape = [lengths[header.number()] for _ in range(header.number())]
        header.skip_attributes()
        size = _SIZES[header.number(4)] * math.prod(length for length in shape if length)
        header.number()  # the size again, which overflows in a large file
        end = header.number(header.offset_bytes) + size
        if shape and not shape[0]:
            slabs.append((end, size))
        else:
            ends.append(end)
    stride = sum(_padded(size) for _, size in slabs) if len(slabs) > 1 else sum(size for _, size in slabs)
    return max(ends + [end + (records - 1) * stride for end, _ in slabs if records])
