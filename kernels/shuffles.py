"""Reordering the lanes of short vectors, which LLVM does in registers."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from .lanes import Lanes


def _shuffle(reorder: Callable[[NDArray[np.intp]], NDArray[np.intp]]) -> Any:
    """The kernel function that does to lanes what `reorder` does to a flat array."""

    def typed(_: Any, lanes: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            order = reorder(np.arange(lanes.width)).tolist()
            mask = ir.Constant(ir.VectorType(ir.IntType(32), lanes.width), order)
            return builder.shuffle_vector(values[0], values[0], mask)

        return lanes(lanes), generate

    return intrinsic(typed)


def _slide(_: Any, first: Any, second: Any, start: Any) -> Any:
    if not isinstance(start, types.IntegerLiteral):
        return None
    order = [start.literal_value + i for i in range(first.width)]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.shuffle_vector(*values[:2], ir.Constant(ir.VectorType(ir.IntType(32), first.width), order))

    return first(first, second, start), generate


def _repeat(_: Any, lanes: Any, width: Any) -> Any:
    if not isinstance(width, types.IntegerLiteral):
        return None
    longer = Lanes(lanes.dtype, width.literal_value)
    order = [i % lanes.width for i in range(longer.width)]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), longer.width), order)
        return builder.shuffle_vector(values[0], values[0], mask)

    return longer(lanes, width), generate


repeat: Any = intrinsic(prefer_literal=True)(_repeat)  # a vector over and over, up to a constant width
slide: Any = intrinsic(prefer_literal=True)(_slide)  # one vector out of two neighbours, from a constant lane on
reverse = _shuffle(lambda lanes: lanes[::-1])
unzip = _shuffle(lambda lanes: lanes.reshape(-1, 2).T.ravel())  # every other lane, and then the rest
interleave = _shuffle(lambda lanes: lanes.reshape(2, -1).T.ravel())  # undoes `unzip`
