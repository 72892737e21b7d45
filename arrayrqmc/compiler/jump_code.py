"""The compiled versions of the functions that a jump calls; `jumps` has those for Python.

They are emitted as straight-line code. A loop over a tuple of mixed types would not compile, and a
loop over the transitions would keep the loop over the chains from being vectorized. Any fault is a
plain `ValueError`, since the step is then redone in Python, which names the cause.
"""

import itertools
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from arrayrqmc.compiler.jumps import has_small_counts
from arrayrqmc.native import Floats, inline
from arrayrqmc.native.elementary import fast_log
from arrayrqmc.native.internals import WITH_REFERENCE_COUNTS, cgutils
from arrayrqmc.native.kernels import compiled_version, intrinsic
from arrayrqmc.native.structs import WORD
from arrayrqmc.problems import RateChain

_DOUBLE = ir.DoubleType()
# With up to so many changes that are not 0, one selection for each beats looking a row up.
_MOST_SELECTS = 1024


def _flat(given: Any, x: Any) -> Any:
    """What `rates` returned, as a tuple or a contiguous array."""


@compiled_version(_flat, forceinline=True, **WITH_REFERENCE_COUNTS)
def _choose_flat(given: Any, x: Any) -> Any:
    if isinstance(given, types.Number | types.Boolean):
        return lambda given, x: (given,)
    if isinstance(given, types.List):
        return lambda given, x: np.array(given)
    if isinstance(given, types.Array) and given.layout != "C":
        return lambda given, x: given.copy()
    return lambda given, x: given


def _require(context: Any, builder: Any, condition: Any) -> None:
    with cgutils.if_unlikely(builder, builder.not_(condition)):
        context.call_conv.return_user_exc(builder, ValueError, ())


def _places(context: Any, builder: Any, kind: Any, array: Any, count: int) -> list[Any]:
    """Pointers to the first items of a contiguous array."""
    data = context.make_array(kind)(context, builder, array).data
    return [builder.gep(data, [WORD(k)], inbounds=True) for k in range(count)]


def _store(context: Any, builder: Any, kind: Any, array: Any, items: list[Any]) -> None:
    for item, place in zip(items, _places(context, builder, kind, array, len(items)), strict=True):
        builder.store(item, place)


def _floats(context: Any, builder: Any, kind: Any, value: Any, count: int) -> list[Any]:
    """The `count` numbers in a number, a tuple or a contiguous array."""
    if isinstance(kind, types.Array):
        places = _places(context, builder, kind, value, count)
        items = [(context.unpack_value(builder, kind.dtype, at), kind.dtype) for at in places]
    elif isinstance(kind, types.BaseTuple):
        items = list(zip(cgutils.unpack_tuple(builder, value, count), kind, strict=True))
    else:
        items = [(value, kind)]
    return [context.cast(builder, item, own, types.float64) for item, own in items]


def _in_pairs(combine: Any, items: list[Any]) -> Any:
    """Combine the items as a tree, so that no operation has to wait for all those before it."""
    if len(items) == 1:
        return items[0]
    half = len(items) // 2
    return combine(_in_pairs(combine, items[:half]), _in_pairs(combine, items[half:]))


def _sound_rates(context: Any, builder: Any, kind: Any, value: Any, count: int) -> Any:
    """The rates and their running sums."""
    if isinstance(kind, types.Array):
        size = context.make_array(kind)(context, builder, value).nitems
        _require(context, builder, builder.icmp_signed("==", size, WORD(count)))
    rates = _floats(context, builder, kind, value, count)
    covered = list(itertools.accumulate(rates, builder.fadd))
    sound = builder.fcmp_ordered("<", covered[-1], _DOUBLE(math.inf))
    signs = [builder.fcmp_ordered(">=", rate, _DOUBLE(0.0)) for rate in rates]
    _require(context, builder, _in_pairs(builder.and_, [sound, *signs]))
    return rates, covered


def _fits(rates: Any, count: int) -> bool:
    return isinstance(rates, types.Array) or len(rates) == count


def _picker(count: int) -> Any:
    """The chosen transition is a float, since AVX2 cannot convert vectors to 64-bit integers."""
    result = types.UniTuple(types.float64, 2)

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        covered = _sound_rates(context, builder, call.args[0], values[0], count)[1]
        total, u = covered[-1], values[1]
        target = builder.fmul(u, total)
        passed = (builder.fcmp_ordered("<=", so_far, target) for so_far in covered)
        ones = [builder.select(each, _DOUBLE(1.0), _DOUBLE(0.0)) for each in passed]
        chosen = _in_pairs(builder.fadd, ones)
        is_coded = builder.fcmp_ordered("<", u, _DOUBLE(0.0))
        chosen = builder.select(is_coded, builder.fsub(_DOUBLE(-1.0), u), chosen)
        return context.make_tuple(builder, result, [chosen, total])

    def pick(typing_context: Any, rates: Any, u: Any) -> Any:
        return (result(rates, types.float64), emit) if _fits(rates, count) else None

    return intrinsic(pick)


def _storer(count: int) -> Any:
    def emit(context: Any, builder: Any, call: Any, values: Any) -> None:
        rates = _sound_rates(context, builder, call.args[0], values[0], count)[0]
        _store(context, builder, call.args[1], values[1], rates)

    def store_rates(typing_context: Any, rates: Any, out: Any) -> Any:
        return (types.none(rates, out), emit) if _fits(rates, count) else None

    return intrinsic(store_rates)


def _row_of(context: Any, builder: Any, changes: Floats, chosen: Any) -> list[Any]:
    """The chosen row of the changes, or zeros for the row past the last."""
    width = changes.shape[1]
    if np.count_nonzero(changes) <= _MOST_SELECTS:
        row = [_DOUBLE(-0.0)] * width  # which LLVM knows to add nothing
        for j, k in np.argwhere(changes).tolist():
            is_chosen = builder.fcmp_ordered("==", chosen, _DOUBLE(j))
            row[k] = builder.select(is_chosen, _DOUBLE(float(changes[j, k])), row[k])
        return row
    kind, rows = types.float64[::1], np.append(changes, np.zeros(width))
    table = context.make_array(kind)(
        context, builder, context.make_constant_array(builder, kind, rows)
    )
    first = builder.gep(table.data, [builder.mul(builder.fptosi(chosen, WORD), WORD(width))])
    return [builder.load(builder.gep(first, [WORD(k)])) for k in range(width)]


def _shifter(changes: Floats, small: bool) -> Any:
    width = changes.shape[1]

    def converted(context: Any, builder: Any, number: Any, kind: Any) -> Any:
        if small and isinstance(kind, types.Integer):
            return builder.sext(builder.fptosi(number, ir.IntType(32)), WORD)
        return context.cast(builder, number, types.float64, kind)

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        (kind, _, room), (x, chosen, spare) = call.args, values
        olds = _floats(context, builder, kind, x, width)
        sums = map(builder.fadd, olds, _row_of(context, builder, changes, chosen))
        kinds = (
            kind if isinstance(kind, types.BaseTuple) else [getattr(kind, "dtype", kind)] * width
        )
        items = [
            converted(context, builder, item, own) for item, own in zip(sums, kinds, strict=True)
        ]
        if isinstance(kind, types.Array):
            _store(context, builder, room, spare, items)
            return context.get_dummy_value()
        is_tuple = isinstance(kind, types.BaseTuple)
        return context.make_tuple(builder, kind, items) if is_tuple else items[0]

    def shifted(typing_context: Any, x: Any, chosen: Any, spare: Any) -> Any:
        """An array is left in `spare`. Returning it would add calls that count references."""
        return (types.none if isinstance(x, types.Array) else x)(x, types.float64, spare), emit

    return intrinsic(shifted)


@inline
def _exponential(u: float) -> float:
    drawn = -fast_log(abs(u))
    return -u if u < 0.0 else drawn


@inline
def _never_leaves(x: Any) -> None:
    raise ValueError


def compiled_scope(chain: RateChain) -> dict[str, Any]:
    """The names in the source of a jump, and `store_rates`, which puts the rates in an array."""
    changes = chain.changes
    return {
        "flat": _flat,
        "pick": _picker(len(changes)),
        "store_rates": _storer(len(changes)),
        "shifted": _shifter(changes, has_small_counts(chain)),
        "exponential": _exponential,
        "never_leaves": _never_leaves,
    }
