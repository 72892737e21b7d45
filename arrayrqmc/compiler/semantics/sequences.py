"""Return a tuple where a function writes out a list or an array, for a caller that only reads it.

A list or an array is made on the heap, which takes longer than all the rest of a small step.
"""

from typing import Any

import numpy as np

from arrayrqmc.compiler.semantics.operations import definition
from arrayrqmc.native.internals import build_definitions
from arrayrqmc.native.internals import numba_ir as ir


def _temporary(state: Any, variable: Any) -> Any:
    """The definition of a variable that has no name in the source, and so only one use."""
    return definition(state, variable) if variable.is_temp else None


def _is_np_array(state: Any, function: Any) -> bool:
    found = definition(state, function)
    if getattr(found, "op", None) == "getattr":
        owner = getattr(definition(state, found.value), "value", None)
        return owner is np and found.attr in ("array", "asarray")
    return getattr(found, "value", None) is np.array


def _written_out(state: Any, returned: Any) -> tuple[Any, Any] | None:
    """The variable that is returned and its list, if that is ``[...]`` or ``np.array([...])``."""
    cast = _temporary(state, returned)
    if getattr(cast, "op", None) != "cast":
        return None
    value = _temporary(state, cast.value)
    is_call = getattr(value, "op", None) == "call" and _is_np_array(state, value.func)
    if is_call and len(value.args) == 1 and not (value.kws or value.vararg):
        value = _temporary(state, value.args[0])
    return (cast.value, value) if getattr(value, "op", None) == "build_list" else None


def return_tuples(state: Any) -> None:
    """Rewrite every return of the function, or else none, so that their types still agree."""
    function_ir = state.func_ir
    function_ir._definitions = build_definitions(function_ir.blocks)
    ends = (block.terminator for block in function_ir.blocks.values())
    found = [_written_out(state, end.value) for end in ends if isinstance(end, ir.Return)]
    if None in found:
        return
    for returned, items in filter(None, found):
        for block in function_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                if statement.value is items or statement.target.name == returned.name:
                    statement.value = ir.Expr.build_tuple(items.items, statement.loc)
    function_ir._definitions = build_definitions(function_ir.blocks)
