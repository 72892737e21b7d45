"""Have a function return a tuple in place of a list or an array, for a caller that only reads it.

Those two are made on the heap, which takes longer than all the rest of a small step. The two usual
ways of writing such a function are rewritten: ``return [...]``, with or without `np.array` around
it, and the filling in of ``np.empty(count)`` or ``np.zeros(count)``, which is put on the stack.
"""

import functools
from typing import Any

import numpy as np
from numba import types

from arrayrqmc.compiler.semantics.operations import Writer, assignments, definition, rewrite
from arrayrqmc.native.internals import build_definitions, cgutils
from arrayrqmc.native.internals import numba_ir as ir
from arrayrqmc.native.kernels import intrinsic
from arrayrqmc.native.structs import WORD, array_at

_LONGEST = 256  # numbers; with more, the heap costs next to nothing beside the filling
_ROW = types.float64[::1]


@functools.cache
def _stack_functions(count: int) -> tuple[Any, Any]:
    """One that makes an array of `count` zeros, given that size, and one that makes it a tuple."""

    def make(context: Any, builder: Any, call: Any, values: Any) -> Any:
        kind, size = call.args[0], values[0]
        if isinstance(kind, types.BaseTuple):  # a shape
            kind, size = kind[0], builder.extract_value(size, 0)
        size = context.cast(builder, size, kind, types.int64)
        with cgutils.if_unlikely(builder, builder.icmp_signed("!=", size, WORD(count))):
            context.call_conv.return_user_exc(builder, ValueError, ())
        data = cgutils.alloca_once(builder, context.get_data_type(types.float64), size=count)
        cgutils.memset(builder, data, WORD(8 * count), 0)
        return array_at(context, builder, _ROW, data, [WORD(count)])

    def read(context: Any, builder: Any, call: Any, values: Any) -> Any:
        data = context.make_array(_ROW)(context, builder, values[0]).data
        items = [builder.load(builder.gep(data, [WORD(k)])) for k in range(count)]
        return context.make_tuple(builder, call.return_type, items)

    def zeros(typing_context: Any, size: Any) -> Any:
        is_flat = not isinstance(size, types.BaseTuple) or len(size) == 1
        return (_ROW(size), make) if is_flat else None

    def as_tuple(typing_context: Any, array: Any) -> Any:
        return types.UniTuple(types.float64, count)(_ROW), read

    return intrinsic(zeros), intrinsic(as_tuple)


def _argument(state: Any, value: Any, *functions: Any) -> Any:
    """The only argument, if `value` is a call of one of these functions of NumPy's."""
    if getattr(value, "op", None) != "call" or len(value.args) != 1 or value.kws or value.vararg:
        return None
    callee = definition(state, value.func)
    if getattr(callee, "op", None) == "getattr":
        is_numpy = getattr(definition(state, callee.value), "value", None) is np
        function = getattr(np, callee.attr, None) if is_numpy else None
    else:
        function = getattr(callee, "value", None)
    return value.args[0] if any(function is each for each in functions) else None


def _written_out(state: Any, variable: Any) -> Any:
    """The list behind a variable, if it has no name in the source and so no other use."""
    value = definition(state, variable) if variable.is_temp else None
    if (inner := _argument(state, value, np.array, np.asarray)) is not None:
        return _written_out(state, inner)
    return value if getattr(value, "op", None) == "build_list" else None


def _return_written_out(state: Any, returned: list[Any]) -> None:
    """Every return is rewritten or else none, so that their types still agree."""
    lists = {variable.name: _written_out(state, variable) for variable in returned}
    if None in lists.values():
        return
    for statement in assignments(state.func_ir):
        for name, written in lists.items():
            if statement.value is written or statement.target.name == name:
                statement.value = ir.Expr.build_tuple(written.items, statement.loc)


def _return_filled(state: Any, casts: list[Any], count: int) -> None:
    """The array must be made in the first block, which no loop comes back to."""
    blocks, made = state.func_ir.blocks, definition(state, casts[0].value)
    size = _argument(state, made, np.empty, np.zeros)
    is_first = any(getattr(each, "value", None) is made for each in blocks[min(blocks)].body)
    if size is None or not is_first or len({cast.value.name for cast in casts}) > 1:
        return
    zeros, as_tuple = _stack_functions(count)

    def edit(statement: Any, before: Writer, _: Writer) -> None:
        value = getattr(statement, "value", None)
        if value is made:
            statement.value.func = before.function(zeros)
        elif any(value is cast for cast in casts):
            statement.value = ir.Expr.cast(
                before.call(as_tuple, statement.value.value), statement.loc
            )

    rewrite(state.func_ir, edit)


def return_tuples(state: Any, count: int) -> None:
    """Rewrite a function that is to return `count` numbers, if it has one of the two forms."""
    function_ir = state.func_ir
    function_ir._definitions = build_definitions(function_ir.blocks)
    ends = (block.terminator for block in function_ir.blocks.values())
    casts = [definition(state, end.value) for end in ends if isinstance(end, ir.Return)]
    if not casts or count > _LONGEST or any(getattr(each, "op", None) != "cast" for each in casts):
        return
    _return_written_out(state, [cast.value for cast in casts])
    _return_filled(state, casts, count)
