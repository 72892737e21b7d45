"""What can be told of a function's variables from how values flow between them."""

import math
import operator
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numba import types

from arrayrqmc.compiler.semantics.operations import Operation, assignments, operation
from arrayrqmc.distributions import inverses
from arrayrqmc.native.internals import compute_cfg_from_blocks
from arrayrqmc.native.internals import numba_ir as ir

COMPARISONS = (operator.lt, operator.le, operator.eq, operator.ne, operator.ge, operator.gt)
TO_INTEGER = (int, round, math.floor, math.ceil, math.trunc)

_INVERSES_OF_FLOATS = inverses.binom_ppf, inverses.gamma_ppf, inverses.poisson_ppf
_INVERSES = *_INVERSES_OF_FLOATS, inverses.discrete_ppf, inverses.norm_ppf
_GIVE_PYTHON_NUMBERS = *TO_INTEGER, *_INVERSES, bool, float, len, range, operator.not_
_PLAIN_ATTRIBUTES = ("ndim", "shape", "size")
_RING = (operator.add, operator.sub, operator.mul, operator.neg, operator.pos, abs, min, max)
_ELEMENTARY = np.exp, np.log, np.log1p, np.log10, np.log2, np.sqrt
_TAKE_FLOATS = *_ELEMENTARY, operator.truediv, float, types.float64, *_INVERSES_OF_FLOATS


def is_from_math(function: Any) -> bool:
    return getattr(function, "__module__", None) == "math"


def holds(kind: Any, *classes: Any) -> bool:
    """Whether a numba type is a number, or an array of numbers, of one of these classes."""
    return isinstance(kind.dtype if isinstance(kind, types.Array) else kind, classes)


def _has_numpy_number(value: Any) -> bool:
    if isinstance(value, tuple):
        return any(map(_has_numpy_number, value))
    return isinstance(value, np.generic) and value.dtype.kind != "V"  # a record stands for a dict


def _inputs(statement: Any) -> list[str]:
    """The names of the variables that a statement reads."""
    if not isinstance(statement, ir.Assign):
        return [variable.name for variable in statement.list_vars()]
    value = statement.value
    read = value.list_vars() if isinstance(value, ir.Expr) else [value]
    return [variable.name for variable in read if isinstance(variable, ir.Var)]


def numpy_values(
    state: Any, arguments: Collection[int | str], returns_numpy: Callable[[Any], bool]
) -> set[str]:
    """The variables that may be NumPy's numbers or arrays when Python runs the function.

    numba has one type for `int` and `np.int64`, and one for `bool` and `np.bool_`, but their
    arithmetic differs. `arguments` are the positions and names of those known to be NumPy's.
    """
    found = {name for name, kind in state.typemap.items() if isinstance(kind, types.Array)}

    def yields_numpy(statement: Any) -> bool:
        value, step = statement.value, operation(statement, state)
        if isinstance(value, ir.Arg):
            return value.index in arguments or value.name in arguments
        if isinstance(value, ir.Global | ir.FreeVar):
            return _has_numpy_number(value.value)
        if getattr(value, "op", None) == "getattr":
            owner = state.typemap[value.value.name]
            if isinstance(owner, types.Module):
                return _has_numpy_number(getattr(owner.pymod, value.attr))
            if value.attr in _PLAIN_ATTRIBUTES:
                return False
        if step:
            if step.function in _GIVE_PYTHON_NUMBERS or is_from_math(step.function):
                return False
            home = getattr(step.spelling, "__module__", None) or ""
            if isinstance(step.spelling, np.ufunc | types.Type) or home.startswith("numpy"):
                return True
            if returns_numpy(step.function):
                return True
        return not found.isdisjoint(_inputs(statement))

    while new := {
        statement.target.name
        for statement in assignments(state.func_ir)
        if statement.target.name not in found and yields_numpy(statement)
    }:
        found |= new
    return found


def _exact_operands(step: Operation, typemap: Any, rounded: set[str]) -> list[str]:
    """The operands whose last digits can matter to an operation."""
    names = [operand.name for operand in step.operands]
    result = typemap[step.target.name]
    if step.function in _TAKE_FLOATS or step.function in COMPARISONS:
        return []
    if is_from_math(step.function) and isinstance(result, types.Float):
        return []
    if holds(result, types.Float) or step.target.name in rounded:
        if step.function in _RING:
            return []
        if step.function is operator.pow:
            return names[1:]
    return names


def rounded_integers(state: Any, numpy: set[str], result_is_rounded: bool) -> set[str]:
    """The Python integers that only go, through sums and products, into floats or comparisons.

    These can be floats from the start, which is exact up to 2**53 and does not wrap beyond. So a
    Hill rate ``x**8 / (200**8 + x**8)`` runs at full speed for any x.
    """
    typemap = state.typemap
    rounded = {
        name
        for name, kind in typemap.items()
        if isinstance(kind, types.Integer | types.BaseTuple) and name not in numpy
    }

    def needs_exactly(statement: Any) -> list[str]:
        if step := operation(statement, state):
            return _exact_operands(step, typemap, rounded)
        if isinstance(statement, ir.Return) and result_is_rounded:
            return []
        if isinstance(statement, ir.SetItem | ir.StaticSetItem):
            if holds(typemap[statement.target.name], types.Float):
                return [name for name in _inputs(statement) if name != statement.value.name]
        elif isinstance(statement, ir.Assign):
            target = statement.target.name
            kind = getattr(statement.value, "op", "copy")
            copies = kind in ("copy", "phi", "cast", "build_tuple")
            if copies and (target in rounded or isinstance(typemap[target], types.Float)):
                return []
        return _inputs(statement)

    statements = [each for block in state.func_ir.blocks.values() for each in block.body]
    while exact := rounded & {name for each in statements for name in needs_exactly(each)}:
        rounded -= exact
    return rounded


def unassigned_reads(function_ir: Any) -> dict[int, set[str]]:
    """By the `id` of a statement, the local variables that it may read before they are assigned."""
    blocks = function_ir.blocks
    graph = compute_cfg_from_blocks(function_ir.blocks)
    names = {each.target.name for each in assignments(function_ir) if not each.target.is_temp}
    missing_at = {label: set[str]() for label in blocks}
    missing_at[graph.entry_point()] = names
    reads: dict[int, set[str]] = {}
    pending = [graph.entry_point()]
    while pending:
        label = pending.pop()
        missing = set(missing_at[label])
        for statement in blocks[label].body:
            if doubtful := missing.intersection(_inputs(statement)):
                reads[id(statement)] = doubtful
            if isinstance(statement, ir.Assign):
                missing.discard(statement.target.name)
        for successor, _ in graph.successors(label):
            if not missing <= missing_at[successor]:
                missing_at[successor] |= missing
                pending.append(successor)
    return reads
