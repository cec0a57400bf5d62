"""The instructions behind `simd`, for numba."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from ftis.runtime.arrays import LINE_BYTES, WIDTH


class _Lanes(types.Type):
    def __init__(self, item: Any, width: int) -> None:
        self.item, self.width = item, width
        super().__init__(f"lanes of {width} {item}")


@register_model(_Lanes)
def _model(manager: Any, lanes: _Lanes) -> Any:
    return models.PrimitiveModel(
        manager, lanes, ir.VectorType(manager.lookup(lanes.item).get_value_type(), lanes.width)
    )


def _line_of(item: Any) -> _Lanes:
    return _Lanes(item, 8 * LINE_BYTES // item.bitwidth)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, vector: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), vector.as_pointer())


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = context.get_value_type(signature.return_type)
    return builder.load(_pointer(context, builder, signature, arguments, vector), typ=vector, align=4)


def _spread(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
    for lane in range(signature.return_type.width):
        vector = builder.insert_element(vector, arguments[0], ir.IntType(32)(lane))
    return vector


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    return _Lanes(types.float64, WIDTH)(array, types.intp), _load


@intrinsic
def load_line(_: Any, array: Any, offset: Any) -> Any:
    return _line_of(array.dtype)(array, types.intp), _load


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments, arguments[2].type), align=4)
        return context.get_dummy_value()

    return (types.none(array, types.intp, value), generate) if array.dtype == value.item else None


@intrinsic
def spread(_: Any, number: Any) -> Any:
    return _Lanes(types.float64, WIDTH)(types.float64), _spread


@intrinsic
def spread_line(_: Any, number: Any) -> Any:
    return _line_of(number)(number), _spread


@intrinsic
def nonzero_bits(_: Any, lanes: Any) -> Any:
    """One bit for each lane, from the lowest up."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        differs = builder.fcmp_unordered("!=", values[0], ir.Constant(values[0].type, None))
        return builder.zext(builder.bitcast(differs, ir.IntType(lanes.width)), ir.IntType(64))

    return types.uint64(lanes), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Its place. Some bit must be set."""
    return types.int64(types.uint64), lambda context, builder, _, values: builder.cttz(values[0], ir.IntType(1)(1))


def _choice(comparison: str) -> Any:
    """The first where it compares so to the second. Otherwise the second, also where the first is not a number."""

    @intrinsic
    def choose(_: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, *values), *values)

        return first(first, first), generate

    return choose


lower, higher = _choice("<"), _choice(">")


def _define(python_operator: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return left(left, left), lambda context, builder, signature, values: getattr(builder, instruction)(*values)

    @overload(python_operator, jit_options={"forceinline": True, "_nrt": False}, strict=False)
    def _(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if isinstance(left, _Lanes) and left == right else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
