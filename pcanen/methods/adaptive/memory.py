"""How an adaptive estimate's state is kept in `Analysis.memory`, which reaches the next cycle even across a restart."""

from dataclasses import MISSING, dataclass, fields
from typing import Self

import numpy as np

from pcanen.support.arrays import Array

Memory = dict[str, Array]


@dataclass(frozen=True)
class Stored:
    """A state whose fields are stored under their own names. Those names are part of the stored format."""

    @classmethod
    def load(cls, memory: Memory, prefix: str = "") -> Self | None:
        """The state in `memory`, or None if it has none yet. A field with a default may be absent."""
        arrays = {field.name: memory[prefix + field.name] for field in fields(cls) if prefix + field.name in memory}
        if any(field.default is field.default_factory is MISSING and field.name not in arrays for field in fields(cls)):
            return None
        return cls(**{name: array if array.ndim else array.item() for name, array in arrays.items()})

    def store(self, memory: Memory, prefix: str = "") -> None:
        memory.update({prefix + name: np.asarray(value) for name, value in vars(self).items()})
