"""Compile the source of a function of one chain, and of the loop that takes a batch through it."""

import functools
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numba
import numpy as np
from numba import types

from arrayrqmc.compiler.fates import finite
from arrayrqmc.compiler.jump_code import compiled_scope
from arrayrqmc.compiler.jumps import has_small_counts
from arrayrqmc.compiler.semantics.pipeline import OPTIONS
from arrayrqmc.compiler.source import TypedSpec, define, within
from arrayrqmc.compiler.translate import Translator, remember
from arrayrqmc.native import Floats, inline, internals, kernel
from arrayrqmc.native.primitives import borrowed, signed, stack_array
from arrayrqmc.native.sweeping import attempt, read, write

_SPARE_BITS = 9  # of an int64, above the sign and the 54 bits that 2**53 takes
_VECTOR = 8  # floats in the widest vector
_UNROLLING = 4  # vectors that LLVM puts in one turn of the loop
_compile_ours = numba.njit(**OPTIONS)
_HELPERS = {"finite": _compile_ours(finite), "within": _compile_ours(within), "borrowed": borrowed}


@kernel
def _pad(states: Floats, uniforms: Floats, lanes: int, count: int) -> int:
    """Repeat the last chain up to a whole number of vectors, and return the new count.

    A chain left over for the scalar end of the loop costs as much as twenty in a vector.
    """
    padded = min((max(count, _UNROLLING * lanes) + lanes - 1) & -lanes, states.shape[1])
    for table in (states, uniforms):
        for row in range(len(table)):
            table[row][count:padded] = table[row, count - 1]
    return padded


@inline
def _stored_integer(value: float) -> int:
    """The shifts change no integer up to 2**53. They show LLVM that it is no larger, so that the
    overflow checks of sums such as ``x + 1`` fall away."""
    return (signed(value) << _SPARE_BITS) >> _SPARE_BITS


@inline
def _small_integer(value: float) -> int:
    return signed(np.int32(value))


@functools.lru_cache(maxsize=1024)
def lanes_of(sweep: Any, data: Any) -> int:
    """The chains in a vector if LLVM vectorized the loop over them, and otherwise 1."""
    code = sweep.inspect_llvm((data, types.int64))
    return _VECTOR if re.search(r"fcmp \w+ <\d+ x double>", code) else 1


def compile_loop(
    typed: TypedSpec, sources: tuple[str, str], functions: Mapping[str, Any], key: Hashable
) -> tuple[Any, Any]:
    """The two functions, which numba compiles when they are first called.

    `key` stands for the user's compiled `functions`.
    """
    form, chain = typed.form, typed.spec.rate_chain
    small = has_small_counts(chain)

    def build() -> tuple[Any, Any]:
        scope = {name: getattr(np, name) for name in ("bool_", "int64", "float64")}
        scope |= {"named": form.named, "stack_array": stack_array}
        inner = {**functions, **_HELPERS, **(compiled_scope(chain) if chain else {})}
        transition = _compile_ours(define(sources[0], scope | inner))
        outer = {
            "transition": transition,
            "attempt": attempt,
            "pad": _pad,
            "read": read,
            "write": write,
        }
        outer["int64"] = _small_integer if small else _stored_integer
        options = {"nogil": True, "error_model": "numpy", **internals.NO_C_WRAPPER}
        return transition, numba.njit(**options)(define(sources[1], scope | outer))

    changes = chain and Translator()(chain.changes).key
    found: tuple[Any, Any] = remember((sources, form, key, changes, small), build)
    return found
