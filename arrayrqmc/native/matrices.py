"""Products of small single-precision matrices, inside kernels.

BLAS would need allocation or threads of its own. Here a tile of the product stays in registers
while the sum runs, which comes near the processor's peak for matrices that fit in its cache.
"""

from typing import Any

from llvmlite import ir
from numba import types

from arrayrqmc.native.arrays import Singles
from arrayrqmc.native.internals import cgutils
from arrayrqmc.native.kernels import helper, intrinsic
from arrayrqmc.native.primitives import LANES, broadcast
from arrayrqmc.native.structs import WORD

TILE_ROWS, TILE_COLUMNS = 4, LANES  # eight AVX2 registers, which leaves eight for the operands


@intrinsic
def _tile(typing_context: Any, left: Any, right: Any, out: Any, row: Any, column: Any) -> Any:
    vector = ir.VectorType(ir.FloatType(), TILE_COLUMNS)

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        arrays = [context.make_array(call.args[k])(context, builder, values[k]) for k in range(3)]
        rows = [builder.add(values[3], WORD(k)) for k in range(TILE_ROWS)]

        def address(k: int, *index: Any) -> Any:
            checked = context.enable_boundscheck
            return cgutils.get_item_pointer(
                context, builder, call.args[k], arrays[k], index, boundscheck=checked
            )

        def block(k: int, row: Any) -> Any:
            address(k, row, builder.add(values[4], WORD(TILE_COLUMNS - 1)))  # for its check
            return builder.bitcast(address(k, row, values[4]), vector.as_pointer())

        kind = ir.FunctionType(vector, [vector] * 3)
        name = f"llvm.fmuladd.v{TILE_COLUMNS}f32"
        fma = cgutils.get_or_insert_function(builder.module, kind, name)
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
        with cgutils.for_range(builder, builder.extract_value(arrays[1].shape, 0)) as loop:
            factors = builder.load(block(1, loop.index), align=4)
            for row, total in zip(rows, sums, strict=True):
                entry = broadcast(builder, builder.load(address(0, row, loop.index)))
                builder.store(builder.call(fma, [entry, factors, builder.load(total)]), total)
        for row, total in zip(rows, sums, strict=True):
            builder.store(builder.load(total), block(2, row), align=4)

    return types.none(left, right, out, types.int64, types.int64), emit


@helper
def multiply(left: Singles, right: Singles, out: Singles) -> None:
    """``out = left @ right``. `out` must be whole tiles, and only `left` may be a transpose."""
    for row in range(0, out.shape[0], TILE_ROWS):
        for column in range(0, out.shape[1], TILE_COLUMNS):
            _tile(left, right, out, row, column)


def whole_tiles(size: int, tile: int) -> int:
    return -(-size // tile) * tile
