"""What a loop over the chains needs, so that LLVM vectorizes it around a user's functions.

The loop reads some rows of tables and writes others, and no row that it writes overlaps anything
else. Unless LLVM is told so, it tests every pair of rows before each run of the loop, and gives up
beyond about ten. So each written row has an *alias scope* of its own.
"""

from typing import Any

from llvmlite import ir
from numba import types

from arrayrqmc.native.internals import cgutils
from arrayrqmc.native.kernels import intrinsic

#: The rows that can be kept apart. A loop that writes more would take long to vectorize.
SCOPES = 128


def _scopes(builder: Any, numbers: range) -> Any:
    module = builder.module
    domain = module.add_metadata(["written rows"])
    return module.add_metadata([module.add_metadata([f"row {k}", domain]) for k in numbers])


def _cell(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """A pointer, from a call whose first arguments are a contiguous table, a row and a column."""
    kind, indices = call.args[0], list(values[1:3])
    table = context.make_array(kind)(context, builder, values[0])
    checked = context.enable_boundscheck
    return cgutils.get_item_pointer(context, builder, kind, table, indices, boundscheck=checked)


@intrinsic
def read(typing_context: Any, table: Any, row: Any, column: Any) -> Any:
    """``table[row, column]``, of a table that the loop does not write."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        value = builder.load(_cell(context, builder, call, values))
        value.set_metadata("noalias", _scopes(builder, range(SCOPES)))
        return value

    return types.float64(table, types.int64, types.int64), emit


def _write(typing_context: Any, table: Any, row: Any, column: Any, value: Any, scope: Any) -> Any:
    """``table[row, column] = value``. Each row must have its own `scope`, unless that varies."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> None:
        store = builder.store(values[3], _cell(context, builder, call, values))
        if (own := getattr(scope, "literal_value", SCOPES)) < SCOPES:
            store.set_metadata("alias.scope", _scopes(builder, range(own, own + 1)))
            store.set_metadata("noalias", _scopes(builder, range(own + 1, SCOPES + 1)))

    return types.none(table, types.int64, types.int64, types.float64, scope), emit


write = intrinsic(_write, prefer_literal=True)


@intrinsic
def attempt(typing_context: Any, function: Any, arguments: Any) -> Any:
    """Call a compiled function, and return its result and whether it raised.

    An exception that left the caller's loop would keep the loop scalar; a flag does not. The
    function must not touch the rows that the loop writes.
    """
    call = typing_context.resolve_function_type(function, tuple(arguments), {})
    description = function.dispatcher.overloads[call.args]

    def emit(context: Any, builder: Any, outer: Any, values: Any) -> Any:
        context.add_linking_libs([description.library])
        status, result = context.call_internal_no_propagate(
            builder, description.fndesc, call, cgutils.unpack_tuple(builder, values[1])
        )
        callee = builder.module.globals[description.fndesc.llvm_func_name]
        for block in builder.function.blocks:  # unpacking the result may have begun a new one
            for instruction in block.instructions:
                if isinstance(instruction, ir.CallInstr) and instruction.callee is callee:
                    instruction.set_metadata("noalias", _scopes(builder, range(SCOPES)))
        return context.make_tuple(builder, outer.return_type, [result, status.is_error])

    return types.Tuple([call.return_type, types.boolean])(function, arguments), emit
