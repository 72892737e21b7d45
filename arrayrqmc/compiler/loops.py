"""Compile the source of a function of one chain, and of the loop that takes a batch through it."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from arrayrqmc.compiler.fates import finite
from arrayrqmc.compiler.jump_code import compiled_scope
from arrayrqmc.compiler.jumps import has_small_counts
from arrayrqmc.compiler.model_cache import Entry
from arrayrqmc.compiler.semantics.pipeline import OPTIONS, findings
from arrayrqmc.compiler.source import TypedSpec, define, within
from arrayrqmc.compiler.translate import Translator, remember
from arrayrqmc.native import Floats, Struct, inline, internals, kernel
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


class Traits(NamedTuple):
    """What compiling a loop has shown."""

    lanes: int  # the chains in a vector if LLVM vectorized the loop, and otherwise 1
    can_refuse: bool  # whether a function may raise `NumPyOverflow`


@dataclass
class Loop:
    """A function of one chain, which numba compiles if it is called, and the loop over it."""

    transition: Any
    sweep: Any
    functions: Mapping[str, Any]  # the user's, which it calls
    key: Hashable
    _traits: dict[Any, Traits] = field(default_factory=dict)

    def prepare(self, data: Struct) -> Traits:
        """Compile `sweep` for a struct of this type, or load it from the disk."""
        with internals.global_compiler_lock:
            if (kind := data._numba_type_) not in self._traits:
                self._traits[kind] = self._load_or_compile(kind)
            return self._traits[kind]

    def _load_or_compile(self, kind: Any) -> Traits:
        entry, arguments = Entry(self.key, kind), (kind, types.int64)
        if stored := entry.load():
            internals.adopt(self.sweep, internals.rebuild(stored[0]))
            return Traits(*stored[1])
        self.sweep.compile(arguments)
        vectorized = re.search(r"fcmp \w+ <\d+ x double>", self.sweep.inspect_llvm(arguments))
        can_refuse = any(findings(function).can_refuse for function in self.functions.values())
        traits = Traits(_VECTOR if vectorized else 1, can_refuse)
        if entry.is_kept and (parts := internals.reduced(self.sweep.overloads[arguments])):
            entry.save((parts, tuple(traits)))
        return traits


def compile_loop(
    typed: TypedSpec, sources: tuple[str, str], functions: Mapping[str, Any], key: Hashable
) -> Loop:
    """The loop of these two sources. `key` stands for the user's compiled `functions`."""
    form, chain = typed.form, typed.spec.rate_chain
    small = has_small_counts(chain)
    key = sources, form, key, chain and Translator()(chain.changes).key, small

    def build() -> Loop:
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
        sweep = numba.njit(**options)(define(sources[1], scope | outer))
        return Loop(transition, sweep, functions, key)

    found: Loop = remember(key, build)
    return found
