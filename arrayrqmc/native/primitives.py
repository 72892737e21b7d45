"""Operations that numba's Python lacks: bit casts, fused arithmetic, stack arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from arrayrqmc.native.internals import cgutils
from arrayrqmc.native.kernels import intrinsic
from arrayrqmc.native.structs import WORD, array_at

LANES = 16  # in a block: one AVX-512 vector of 32-bit integers
FEW_LANES = 4  # in a short one, which seldom straddles two cache lines

#: Conversions that mypy takes for ints. To numba, `int` would leave an unsigned number unsigned.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
unsigned: Callable[[Any], int] = np.uint64  # type: ignore[assignment]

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
def bit_length(typing_context: Any, number: Any) -> Any:
    """Python's `int.bit_length`, for a number that is not negative."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.sub(WORD(64), builder.ctlz(values[0], cgutils.false_bit))

    return types.int64(types.int64), emit


def _extreme(name: str) -> Any:
    """An unsigned minimum or maximum that, unlike Python's, vectorizes as a reduction."""

    def definition(typing_context: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            word = values[0].type
            kind = ir.FunctionType(word, [word, word])
            return builder.call(builder.module.declare_intrinsic(name, [word], kind), values)

        return a(a, a), emit

    return intrinsic(definition)


unsigned_min, unsigned_max = _extreme("llvm.umin"), _extreme("llvm.umax")


def _float_extreme(comparison: str) -> Any:
    """Likewise for floats, which must not be NaN."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        flags = "nnan", "nsz"
        is_first = builder.fcmp_ordered(comparison, *values, flags=flags)
        return builder.select(is_first, *values, flags=flags)

    double = types.float64
    return intrinsic(lambda typing_context, a, b: (double(double, double), emit))


float_min, float_max = _float_extreme("<"), _float_extreme(">")


def _block(context: Any, builder: Any, call: Any, values: Any, vector: Any) -> Any:
    """A pointer to a vector, from a call whose first arguments are an array and an index."""
    array = context.make_array(call.args[0])(context, builder, values[0])
    start = values[1]
    if context.enable_boundscheck:
        for end in (start, builder.add(start, WORD(vector.count - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    return builder.bitcast(builder.gep(array.data, [start]), vector.as_pointer())


def broadcast(builder: Any, value: Any, lanes: int = LANES) -> Any:
    lane = ir.IntType(32)
    first = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, lane(0))
    return builder.shuffle_vector(first, first, ir.VectorType(lane, lanes)(None))


@intrinsic
def scan_block(typing_context: Any, counts: Any, start: Any, carry: Any) -> Any:
    """Replace each of `LANES` uint32 counts by `carry` plus those before it. Return the total."""
    lane = ir.IntType(32)
    vector = ir.VectorType(lane, LANES)

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        pointer = _block(context, builder, call, values, vector)
        own = sums = builder.load(pointer, align=4)
        for shift in (1, 2, 4, 8):
            lanes = [k - shift if k >= shift else LANES for k in range(LANES)]
            sums = builder.add(sums, builder.shuffle_vector(sums, vector(None), vector(lanes)))
        carried = broadcast(builder, values[2])
        builder.store(builder.add(builder.sub(sums, own), carried), pointer, align=4)
        return builder.add(values[2], builder.extract_element(sums, lane(LANES - 1)))

    return types.uint32(counts, types.int64, types.uint32), emit


def _filler(lanes: int) -> Any:
    """Store a value so many times, in one go."""

    def definition(typing_context: Any, out: Any, start: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
            block = broadcast(builder, values[2], lanes)
            builder.store(block, _block(context, builder, call, values, block.type), align=1)

        return types.none(out, types.int64, out.dtype), emit

    return intrinsic(definition)


fill_block, fill_few = _filler(LANES), _filler(FEW_LANES)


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
def borrowed(typing_context: Any, value: Any) -> Any:
    """The value itself or, for a flat array, a view that counts no references to it.

    Counting takes calls, which keep a loop scalar. Something else must keep the array alive.
    """

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        if not isinstance(value, types.Array):
            return values[0]
        array = context.make_array(value)(context, builder, values[0])
        return array_at(context, builder, value, array.data, [array.nitems])

    return value(value), emit
