"""A numba type for one number on each of 8 pieces, held in vector registers.

Packs add, subtract, multiply and divide like floats, and mix with them. So a kernel is written as
for one piece, with loops of any length, and still runs 8 pieces at once. LLVM maps a pack to
whatever vector instructions the processor has.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def whole_packs(array: Any) -> Any:
    """The array with its last piece repeated, to fill the last pack."""
    missing = -array.shape[-1] % LANES
    return (
        np.concatenate([array, array[..., -1:].repeat(missing, axis=-1)], axis=-1)
        if missing
        else array
    )


class PackType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Pack")


_PACK = PackType()


@register_model(PackType)
class _PackModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


@intrinsic
def packs(typing: Any, array: Any) -> Any:
    """View a contiguous float array of shape (..., LANES) as an array of packs."""
    result = types.Array(_PACK, array.ndim - 1, "C", aligned=False)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(result)(context, builder)
        axes = range(result.ndim)
        populate_array(
            view,
            data=builder.bitcast(floats.data, _VECTOR.as_pointer()),
            shape=[builder.extract_value(floats.shape, axis) for axis in axes],
            strides=[builder.extract_value(floats.strides, axis) for axis in axes],
            itemsize=8 * LANES,
            meminfo=None,
        )
        return view._getvalue()

    return result(array), emit


@intrinsic
def pack_at(typing: Any, array: Any, start: Any) -> Any:
    """array[start : start + LANES] of a flat, contiguous array, which must be that long."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.gep(
            context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]]
        )
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return _PACK(array, types.int64), emit


@intrinsic
def pack(typing: Any, number: Any) -> Any:
    """The same number for every piece."""
    return _PACK(types.float64), lambda context, builder, signature, arguments: _spread(
        builder, arguments[0]
    )


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _define(instruction: str, *operators: Any) -> None:
    def result_type(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            return (
                _PACK
                if _PACK in (left, right) and {left, right} <= {_PACK, types.float64}
                else None
            )

        return typer

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(
            *(_spread(builder, a) for a in arguments), flags=["contract"]
        )

    for each in operators:
        type_callable(each)(result_type)
        for operands in (
            (PackType, PackType),
            (PackType, types.float64),
            (types.float64, PackType),
        ):
            lower_builtin(each, *operands)(emit)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)
