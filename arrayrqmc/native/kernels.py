"""The decorators that compile the library's kernels.

A kernel releases the GIL, allocates nothing and counts no references: atomic counting would cost
more than the few live chains in the tail of a stage. Kernels are cached on disk.
"""

from collections.abc import Callable
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import overload, register_jitable

from arrayrqmc.native import internals
from arrayrqmc.native.cache import KernelCache
from arrayrqmc.native.pipelines import HelperPipeline, KernelPipeline

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    **internals.NO_REFERENCE_COUNTS,
    **internals.NO_C_WRAPPER,
}
_INNER = {"pipeline_class": HelperPipeline, **internals.NO_PYTHON_WRAPPER}


def _refuse(*_: object) -> NoReturn:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, but arrayrqmc's kernels run only compiled; unset it. To debug "
        "a model, call its functions yourself: they stay plain Python"
    )


def require_compiler() -> None:
    if internals.config.DISABLE_JIT:
        _refuse()


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    if internals.config.DISABLE_JIT:
        return _refuse
    dispatcher = numba.njit(**_OPTIONS | options)(function)
    internals.ignore_literals(dispatcher)
    return dispatcher


def kernel(function: F, nogil: bool = True) -> F:
    """Compile a function that Python, or a plug-in pointer, calls."""
    dispatcher = _dispatcher(function, nogil=nogil, pipeline_class=KernelPipeline)
    internals.set_cache(dispatcher, KernelCache(function))
    if not internals.config.DISABLE_JIT:
        internals.redirect_calls(dispatcher, helper(function))
    return cast(F, dispatcher)


def brief_kernel(function: F) -> F:
    """One that keeps the GIL, since getting it back from another thread would take far longer."""
    return kernel(function, nogil=False)


def helper(function: F) -> F:
    """Compile a function that only kernels call. It is cached as part of them."""
    return cast(F, _dispatcher(function, **_INNER))


def inline(function: F) -> F:
    """Compile a helper that must vanish into its caller's loop, so that the loop vectorizes."""
    return cast(F, _dispatcher(function, forceinline=True, **_INNER))


def intrinsic(definition: Callable[..., Any], prefer_literal: bool = False) -> Callable[..., Any]:
    """numba's `intrinsic`, with a type."""
    return cast(Callable[..., Any], numba_intrinsic(prefer_literal=prefer_literal)(definition))


def shared(function: F) -> F:
    """Let compiled code call a function that stays plain Python for everyone else."""
    return cast(F, register_jitable(function))


def compiled_version(function: Callable[..., Any], **options: bool) -> Callable[[F], F]:
    """Mark what gives compiled code its version of `function`, from the types of the arguments."""
    return cast(Callable[[F], F], overload(function, strict=False, jit_options=options))
