"""Compile a user's function so that it behaves as it does in Python, and keep the result."""

import functools
import operator
from collections.abc import Callable, Hashable
from typing import Any

import numba
from numba.core import compiler, compiler_machinery, ir, untyped_passes
from numba.extending import overload


class Keyed:
    """Arguments that `functools.lru_cache` compares by a key alone."""

    def __init__(self, key: Hashable, build: Callable[[], Any]) -> None:
        self.key, self.build = key, build

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Keyed) and self.key == other.key


@functools.lru_cache(maxsize=1024)
def _built(request: Keyed) -> Any:
    return request.build()


def remember(key: Hashable, build: Callable[[], Any]) -> Any:
    """What `build` returned when this key was first seen."""
    return _built(Keyed(key, build))


def _power(base: Any, exponent: Any) -> Any:
    return base**exponent


@overload(_power, strict=False, jit_options={"forceinline": True})  # type: ignore[untyped-decorator]
def _compiled_power(base: Any, exponent: Any) -> Callable[..., Any]:
    if isinstance(base, numba.types.Integer) and isinstance(exponent, numba.types.Integer):
        return lambda base, exponent: float(base) ** exponent
    return _power


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _FloatPowers(compiler_machinery.FunctionPass):  # type: ignore[misc]
    """Take an integer to a variable power in floats.

    To numba, ``2**-x`` is 0 and ``10**x`` wraps around, both in states that no trial may reach.
    """

    _name = "arrayrqmc_float_powers"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for node in block.find_exprs("binop"):
                if node.fn is operator.pow:
                    exponent, *others = state.func_ir._definitions[node.rhs.name]
                    if others or not isinstance(exponent, ir.Const) or exponent.value < 0:
                        node.fn = _power
        return True


class _Compiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(_FloatPowers, untyped_passes.InlineClosureLikes)
        pipeline.finalize()
        return [pipeline]


def compile_function(function: Callable[..., Any]) -> Any:
    """A lazy numba function that keeps Python's errors for bad indices and zero divisors."""
    options = {"boundscheck": True, "forceinline": True, "no_cfunc_wrapper": True}
    # Left unset, the error model would be inherited from the calling loop, where 1 / 0 is inf.
    return numba.njit(pipeline_class=_Compiler, error_model="python", **options)(function)
