"""Operations that numba's Python lacks: bit casts, fused arithmetic, stack arrays, trial calls."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from arrayrqmc.native.kernels import intrinsic
from arrayrqmc.native.structs import WORD, array_at

_DOUBLE = ir.DoubleType()


@intrinsic
def bits_of(typing_context: Any, value: Any) -> Any:
    """The bits of a float, as a uint64."""
    return types.uint64(types.float64), lambda _, builder, __, x: builder.bitcast(x[0], WORD)


@intrinsic
def float_of(typing_context: Any, bits: Any) -> Any:
    """The float with these bits."""
    return types.float64(types.uint64), lambda _, builder, __, x: builder.bitcast(x[0], _DOUBLE)


@intrinsic
def horner(typing_context: Any, coefficients: Any, x: Any) -> Any:
    """A polynomial, from a tuple with the highest degree first, unrolled into multiply-adds."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLE, [_DOUBLE] * 3)
        multiply_add = builder.module.declare_intrinsic("llvm.fmuladd", [_DOUBLE], kind)
        total, *rest = cgutils.unpack_tuple(builder, values[0])
        for coefficient in rest:
            total = builder.call(multiply_add, [total, values[1], coefficient])
        return total

    return types.float64(coefficients, types.float64), emit


@intrinsic
def stack_array(typing_context: Any, size: Any, example: Any) -> Any:
    """An array of constant size, of the type of `example`, that LLVM can keep in registers."""
    if not isinstance(size, types.IntegerLiteral):
        return None
    kind = types.Array(types.unliteral(example), 1, "C")

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        item = context.get_data_type(kind.dtype)
        data = cgutils.alloca_once(builder, item, size=size.literal_value)
        return array_at(context, builder, kind, data, [WORD(size.literal_value)])

    return kind(size, example), emit


@intrinsic
def attempt(typing_context: Any, function: Any, arguments: Any) -> Any:
    """Call a compiled function, and return its result and whether it raised.

    An exception that left the caller's loop would keep the loop scalar; a flag does not.
    """
    call = typing_context.resolve_function_type(function, tuple(arguments), {})
    description = function.dispatcher.overloads[call.args]

    def emit(context: Any, builder: Any, outer: Any, values: Any) -> Any:
        context.add_linking_libs([description.library])
        status, result = context.call_internal_no_propagate(
            builder, description.fndesc, call, cgutils.unpack_tuple(builder, values[1])
        )
        return context.make_tuple(builder, outer.return_type, [result, status.is_error])

    return types.Tuple([call.return_type, types.boolean])(function, arguments), emit
