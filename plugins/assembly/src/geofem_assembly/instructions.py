"""Two things that processors do well and numba has no words for. Both are portable LLVM."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WIDTH = 16
"""`count_below` reads and writes this many entries at once, so arrays need as many to spare."""


@intrinsic
def count_below(
    typing: Any, values: Any, first: Any, end: Any, bounds: Any, start: Any, counts: Any
) -> Any:
    """counts[k] = sum(values[first:end] < bounds[start + k]) for all k < WIDTH, on 32-bit indices.

    Among a row's columns these counts are the positions of the bounds. That is several times as
    fast as bisection, whose every step waits for the one before.
    """
    lanes = ir.VectorType(ir.IntType(32), WIDTH)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def data(number: int) -> Any:
            return context.make_array(signature.args[number])(
                context, builder, arguments[number]
            ).data

        wanted = builder.bitcast(builder.gep(data(3), [arguments[4]]), lanes.as_pointer())
        wanted, total = (
            builder.load(wanted, align=4),
            cgutils.alloca_once_value(builder, lanes(None)),
        )
        with cgutils.for_range(builder, arguments[2], start=arguments[1]) as loop:
            value = builder.load(builder.gep(data(0), [loop.index]))
            value = builder.insert_element(lanes(None), value, lanes.element(0))
            below = builder.icmp_signed(
                "<", builder.shuffle_vector(value, value, lanes(None)), wanted
            )
            builder.store(builder.sub(builder.load(total), builder.sext(below, lanes)), total)
        builder.store(builder.load(total), builder.bitcast(data(5), lanes.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.void(values, types.int64, types.int64, bounds, types.int64, counts), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring array.flat[index] into the cache, and go on. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        # To read, into all caches, data.
        builder.call(function, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(array, types.int64), emit
