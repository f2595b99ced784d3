"""Reordering the lanes of short vectors, which LLVM does in registers."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from .lanes import Lanes, address

SQUARE = 16  # rows and columns that `transpose` takes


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


def _transpose(_: Any, source: Any, first: Any, step: Any, target: Any, place: Any, stride: Any) -> Any:
    """Each round interleaves the first half of the rows with the second, and four rounds make a transposition."""
    lanes, half = Lanes(source.dtype, SQUARE), SQUARE // 2
    orders = np.arange(2 * SQUARE).reshape(2, SQUARE).T.reshape(2, SQUARE).tolist()
    masks = [ir.Constant(ir.VectorType(ir.IntType(32), SQUARE), order) for order in orders]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def find_rows(kind: Any, array: Any, start: Any, apart: Any) -> list[Any]:
            offsets = (builder.add(start, builder.mul(apart, apart.type(row))) for row in range(SQUARE))
            return [address(context, builder, kind, array, offset, lanes) for offset in offsets]

        rows = [builder.load(row, align=1) for row in find_rows(source, *values[:3])]
        for _ in range(half.bit_length()):
            rows = [builder.shuffle_vector(rows[k], rows[k + half], mask) for k in range(half) for mask in masks]
        for row, destination in zip(rows, find_rows(target, *values[3:]), strict=True):
            builder.store(row, destination, align=1)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), generate


transpose: Any = intrinsic(_transpose)  # a square from one array to another, each with its flat offset and row's step
repeat: Any = intrinsic(prefer_literal=True)(_repeat)  # a vector over and over, up to a constant width
slide: Any = intrinsic(prefer_literal=True)(_slide)  # one vector out of two neighbours, from a constant lane on
reverse = _shuffle(lambda lanes: lanes[::-1])
unzip = _shuffle(lambda lanes: lanes.reshape(-1, 2).T.ravel())  # every other lane, and then the rest
interleave = _shuffle(lambda lanes: lanes.reshape(2, -1).T.ravel())  # undoes `unzip`
