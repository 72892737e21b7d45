"""Every private part of numba and llvmlite that the library uses.

Neither project promises to keep these from one minor version to the next, so `pyproject.toml` caps
both. Before raising a cap, run ``tests/native/test_internals.py``, which checks what is assumed of
each part. No other module imports from below `numba.extending`, `numba.types` and `llvmlite.ir`.

Besides the names here, the code that emits LLVM uses the `context` that numba hands to it, and
the compiler's passes read numba's intermediate representation (`numba_ir`) from a pass's `state`.
"""

import functools
import itertools
import os
import secrets
from types import SimpleNamespace
from typing import Any

import llvmlite.binding
import numba
from numba.core import cgutils, config
from numba.core import ir as numba_ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, CompileResult, DefaultPassBuilder
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.ir_utils import build_definitions
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.typed_passes import NopythonTypeInference
from numba.core.typing import Signature, signature
from numba.core.typing.templates import AttributeTemplate, builtin_registry
from numba.core.untyped_passes import InlineClosureLikes
from numba.misc.appdirs import AppDirs
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import from_dtype
from numba.np.ufunc.dufunc import DUFunc

#: Options of `numba.njit` that its manual leaves out.
NO_REFERENCE_COUNTS = {"_nrt": False}
WITH_REFERENCE_COUNTS = {"_nrt": True}
NO_C_WRAPPER = {"no_cfunc_wrapper": True}
NO_PYTHON_WRAPPER = {"no_cpython_wrapper": True}


def _number_symbols_apart() -> None:
    """Start this process's count of compiled functions from a random number.

    A function's symbol holds its place in that count. If every process counted from 1, different
    functions cached by two of them could share a symbol, and a third would link the wrong one.
    """
    FunctionIdentity._unique_ids = itertools.count(secrets.randbits(62))


_number_symbols_apart()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_number_symbols_apart)


# LLVM stops telling pointers apart in a loop that has more than 250, and cannot vectorize it.
# A step of 100 species has about twice that. The option changes no result, here or elsewhere.
llvmlite.binding.set_option("", "--alias-set-saturation-threshold=1000")


class _Library(JITCodeLibrary):  # type: ignore[misc]
    """A function's LLVM module. The passes over the whole of it include those for each function."""

    def _optimize_functions(self, module: Any) -> None:
        pass


class _UnfinishedLibrary(_Library):
    """A module that is only linked into others, and is optimized there."""

    codegen = SimpleNamespace(set_env=lambda *_: None)  # there is no machine code to set it in

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


def make_library(state: Any, finished: bool) -> Any:
    """The place for the code of the function that is being compiled."""
    kind = _Library if finished else _UnfinishedLibrary
    library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
    library.enable_object_caching()
    return library


def redirect_calls(dispatcher: Any, twin: Any) -> None:
    """Have compiled code that calls one function get another. Python still gets the first."""
    dispatcher.get_call_template = twin.get_call_template
    dispatcher.get_overload = twin.get_overload
    dispatcher.get_compile_result = twin.get_compile_result


def set_cache(dispatcher: Any, cache: Any) -> None:
    dispatcher._cache = cache


def ignore_literals(dispatcher: Any) -> None:
    """Let a call with a constant, as in ``f(0)``, use the version of `f` for any integer.

    numba gives each constant a type of its own, and would compile `f` again for each.
    """
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template_for(
        tuple(map(numba.types.unliteral, arguments)), keywords
    )


def _needed_symbols(compiled: Any) -> list[str]:
    """Those that a function's machine code takes from elsewhere."""
    module = compiled.library._final_module
    values = itertools.chain(module.functions, module.global_variables)
    return [each.name for each in values if each.is_declaration and each.name[:5] != "llvm."]


def reduced(compiled: Any) -> Any:
    """What to pickle of a compiled function, or None if it holds addresses of this process."""
    if compiled.library.has_dynamic_globals:
        return None
    return compiled._reduce(), _needed_symbols(compiled)


def serialize(compiled: Any) -> bytes | None:
    return bytes(dumps(parts)) if (parts := reduced(compiled)) else None


def rebuild(unpickled: Any) -> Any:
    """The compiled function that was `reduced`."""
    (parts, symbols), context = unpickled, cpu_target.target_context
    # The second loads all that numba can compile, which takes a third of a second.
    for define_more in (functools.partial(rtsys.initialize, context), context.refresh):
        if not all(map(llvmlite.binding.address_of_symbol, symbols)):
            define_more()
    return CompileResult._rebuild(context, *parts)


def adopt(dispatcher: Any, compiled: Any) -> None:
    """Have a function use this code, as if it had compiled it."""
    dispatcher.add_overload(compiled)


def extenders() -> set[str]:
    """The packages that have overloaded some function, method or attribute for numba."""
    templates = *builtin_registry.functions, *builtin_registry.attributes
    overloads = (getattr(template, "_overload_func", None) for template in templates)
    homes = (getattr(overload, "__module__", None) for overload in overloads)
    return {home.partition(".")[0] for home in homes if home}


def show_new_overloads() -> None:
    """Let a function that numba is compiling see the overloads that were made since it began.

    Our names load on first use, and that may be when numba looks one up for a user's ``@njit``.
    """
    if global_compiler_lock.is_locked():
        cpu_target.target_context.refresh()


def processor() -> tuple[str, ...]:
    """The system, the processor and the instruction sets that numba compiles for."""
    return tuple(cpu_target.target_context.codegen().magic_tuple())


def user_cache_directory() -> str:
    return str(AppDirs(appname="numba", appauthor=False).user_cache_dir)


def address_of(compiled: Any) -> int:
    """Where a compiled function starts. It follows numba's own calling convention."""
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def return_type(function: Any, arguments: list[Any]) -> Any:
    """The type that a compiled function returns for arguments of these types."""
    context = cpu_target.typing_context
    return context.resolve_function_type(numba.typeof(function), arguments, {}).return_type


def python_source(function: Any) -> tuple[Any, tuple[Any, ...]]:
    """The Python behind ``@njit`` or ``@vectorize``, and its signatures if they were declared."""
    if isinstance(function, DUFunc):
        inner = function._dispatcher
        return inner.py_func, tuple(inner.overloads) if function._frozen else ()
    return function.py_func, () if function._can_compile else tuple(function.nopython_signatures)


def add_attribute(function: Any, attribute: str) -> None:
    """Give an LLVM function an attribute, although llvmlite does not know it."""
    set.add(function.attributes, attribute)
