"""The decorators that compile the library's kernels.

A kernel releases the GIL, allocates nothing and counts no references: atomic counting would cost
more than the few live chains in the tail of a stage. Kernels are cached on disk.
"""

import functools
import hashlib
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import intrinsic as numba_intrinsic

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = __name__.partition(".")[0]
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function that Python, or a plug-in pointer, calls."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    try:
        dispatcher._cache = _Cache(function)
    except RuntimeError:  # nowhere to write
        dispatcher._cache = _NoCache()
    return cast(F, dispatcher)


def helper(function: F) -> F:
    """Compile a function that only kernels call. It is cached as part of them."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inline(function: F) -> F:
    """Compile a helper that must vanish into its caller's loop, so that the loop vectorizes."""
    return cast(F, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """numba's `intrinsic`, with a type."""
    return cast(Callable[..., Any], numba_intrinsic(definition))


@functools.cache
def _announce() -> None:
    logging.getLogger(_PACKAGE).warning(
        "arrayrqmc: compiling its kernels, which takes up to half a minute on the first run."
    )


def _imports(name: str) -> set[str]:
    homes = (
        value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
        for value in vars(sys.modules[name]).values()
    )
    return {home for home in homes if isinstance(home, str) and home.startswith(_PACKAGE + ".")}


@functools.cache
def _source_digest(name: str) -> str:
    """A digest of a module and of all that it imports from this package.

    A bare constant does not say where it came from, so import a module of them as a whole.
    """
    found, pending = {name}, [name]
    while pending:
        new = _imports(pending.pop()) - found
        found |= new
        pending += new
    files = (Path(str(sys.modules[module].__file__)) for module in sorted(found))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class _NoCache(numba.core.caching.NullCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> None:
        _announce()


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's cache, which by itself misses a change to a helper in another file."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._cache_file._source_stamp = _source_digest(self._py_func.__module__)
        try:
            compiled = super().load_overload(signature, context)
        except Exception:  # a damaged or outdated entry is as good as none
            self.flush()
            compiled = None
        if compiled is None:
            _announce()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:  # a full disk costs only the next start-up
            self.disable()
