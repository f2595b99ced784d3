"""Short vectors that stay in registers, for loops that LLVM will not vectorise unaided.

`load(array, offset, width)` reads `width` neighbours from a C-contiguous array at a flat offset;
`width` is a constant, or other lanes to match. They support `+`, `-`, `*` and `/` with each other and with
scalars; `total` sums one, `root` gives its square roots, and `larger` the larger magnitudes of two. LLVM maps any
width onto the registers that the processor has.
"""

import operator
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from .runtime import kernel

MANY_REGISTERS = bool(binding.get_host_cpu_features().get("avx512f"))


def aligned_in_python(size: int, like: NDArray[Any]) -> NDArray[Any]:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    spare = np.empty(size + 16, like.dtype)
    return spare[(-np.intp(spare.ctypes.data) % 64) // spare.itemsize :][:size]


# Only for other kernels: loaded from the cache beside one that holds a copy, it can fail to return an array to Python.
aligned = kernel(aligned_in_python)


class Lanes(types.Type):
    def __init__(self, dtype: types.Float, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(name=f"Lanes({dtype}, {width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.width))


def address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, lanes: Lanes) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), context.get_value_type(lanes).as_pointer())


def _broadcast(context: Any, builder: Any, value: Any, value_type: Any, lanes: Lanes) -> Any:
    if isinstance(value_type, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    scalar = context.cast(builder, value, value_type, lanes.dtype)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), lanes.width), None))


def _load(_: Any, array: Any, offset: Any, width: Any) -> Any:
    if not isinstance(width, types.IntegerLiteral | Lanes):
        return None
    lanes = width if isinstance(width, Lanes) else Lanes(array.dtype, width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(address(context, builder, array, values[0], values[1], lanes), align=1)

    return lanes(array, types.intp, width), generate


def _store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    if array.dtype != lanes.dtype:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], address(context, builder, array, values[0], values[1], lanes), align=1)

    return types.void(array, types.intp, lanes), generate


def _prefetch(_: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        place = builder.bitcast(address(context, builder, array, values[0], values[1], Lanes(array.dtype, 1)), byte)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, word(0), word(2), word(1)])  # to read, into the second-level cache, as data

    return types.void(array, types.intp), generate


def _zeros(_: Any, array: Any, width: Any) -> Any:
    if not isinstance(width, types.IntegerLiteral):
        return None
    lanes = Lanes(array.dtype, width.literal_value)
    return lanes(array, width), lambda context, *_: ir.Constant(context.get_value_type(lanes), None)


def _total(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [builder.extract_element(values[0], ir.IntType(32)(i)) for i in range(lanes.width)]
        return reduce(partial(builder.fadd, flags=("reassoc", "nsz")), terms)

    return lanes.dtype(lanes), generate


def _root(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = values[0].type, f"llvm.sqrt.v{lanes.width}f{lanes.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name), values)

    return lanes(lanes), generate


def _larger(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def greater(first: Any, second: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", first, second), first, second)

        return greater(*(greater(value, builder.fneg(value)) for value in values))

    return left(left, right), generate


larger: Any = intrinsic(_larger)
prefetch: Any = intrinsic(_prefetch)  # a hint that the line at a flat offset is soon needed; any offset is safe
root: Any = intrinsic(_root)
total: Any = intrinsic(_total)
load: Any = intrinsic(prefer_literal=True)(_load)
store: Any = intrinsic(_store)
zeros: Any = intrinsic(prefer_literal=True)(_zeros)


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def infer(_: Any) -> Any:
        def result(left: Any, right: Any) -> Lanes | None:
            if isinstance(left, Lanes) and (right == left or isinstance(right, types.Float)):
                return left
            return right if isinstance(right, Lanes) and isinstance(left, types.Float) else None

        return result

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        left, right = (_broadcast(context, builder, *pair, signature.return_type) for pair in pairs)
        return getattr(builder, instruction)(left, right, flags=("contract",))

    for operands in ((Lanes, Lanes), (Lanes, types.Float), (types.Float, Lanes)):
        lower_builtin(operation, *operands)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
