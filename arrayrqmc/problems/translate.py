"""Turn a user's Python callable into a numba function, helpers and captured values included.

numba freezes the globals that a function reads, and calls only functions that it has compiled.
So each function is rebuilt over a snapshot of just the names that it uses, with every helper
translated in turn. The snapshot is also the key under which the result is kept: a changed global
gives a new key, and never a stale function.
"""

import dis
import functools
import hashlib
import inspect
import sys
import types
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import is_jitted

from arrayrqmc.problems import inverses

_KNOWN_TO_NUMBA = {"builtins", "cmath", "math", "numba", "numpy", "operator", "random"}
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_NAME_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST", "STORE_FAST_LOAD_FAST")

Uses = dict[str, "Uses"]  # the attributes read from a value, and from each of those in turn


class CannotCompile(Exception):
    """The model must run interpreted; the message says why."""


class Translation(NamedTuple):
    """A value as compiled code sees it. Equal keys mean equal behaviour."""

    key: Hashable
    value: Any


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


def compile_function(function: Callable[..., Any]) -> Any:
    """A lazy numba function that keeps Python's errors for bad indices and zero divisors."""
    return numba.njit(boundscheck=True, forceinline=True, no_cfunc_wrapper=True)(function)


def plain(function: Any) -> Any:
    """The Python function behind an ``@njit`` function, or else the argument."""
    return function.py_func if is_jitted(function) else function


def translate(value: Any, uses: Uses | None = None, active: tuple[Any, ...] = ()) -> Translation:
    """Snapshot `value`, of which the attributes in `uses` are read, for compiled code."""
    if any(value is outer for outer in active):
        if is_jitted(value):
            return Translation(value, value)
        raise CannotCompile(f"{getattr(value, '__name__', 'a function')} is recursive")
    if value is getattr(sys.modules.get("scipy.special"), "ndtri", NotImplemented):
        value = inverses.norm_ppf
    if value is None or isinstance(value, int | float | complex | str | np.generic):
        return Translation((type(value), repr(value)), value)
    if isinstance(value, np.ndarray):
        digest = hashlib.sha256(value.tobytes()).digest()
        return Translation((value.dtype, value.shape, digest), np.array(value))
    if isinstance(value, tuple | list | dict):
        return _container(value, (*active, value))
    if _needs_no_translation(value, uses):
        return Translation(Keyed(id(value), lambda: value), value)
    if is_jitted(value) or inspect.isfunction(value):
        return _function(plain(value), (*active, value))
    if uses:
        return _attributes(value, uses, active)
    if isinstance(value, functools.partial):
        return _bound(value, value.func, value.args, value.keywords, active)
    method = value if inspect.ismethod(value) else getattr(value, "__call__", None)  # noqa: B004
    if inspect.ismethod(method):
        return _bound(method, method.__func__, (method.__self__,), {}, active)
    return Translation(Keyed(id(value), lambda: value), value)


def _needs_no_translation(value: Any, uses: Uses | None) -> bool:
    home = value.__name__ if inspect.ismodule(value) else getattr(plain(value), "__module__", None)
    if inspect.isclass(value):
        return not uses
    if isinstance(value, functools.partial | np.random.Generator):
        return False
    return home == inverses.__name__ or str(home).partition(".")[0] in _KNOWN_TO_NUMBA


def _container(value: Any, active: tuple[Any, ...]) -> Translation:
    items = list(value.values() if isinstance(value, dict) else value)
    numeric = bool(items) and all(isinstance(item, int | float | np.number) for item in items)
    if isinstance(value, dict):
        if not (numeric and all(isinstance(name, str) for name in value)):
            raise CannotCompile("it reads a dict that is not from names to numbers")
        record = np.array(tuple(items), [(name, type(value[name])) for name in value])[()]
        return Translation((dict, repr(value)), record)
    if numeric and isinstance(value, list):
        # Only a tuple of one type, and not too long, can be indexed by a variable.
        array = np.array(items)
        return translate(array if len(items) > 100 else tuple(array.tolist()))
    keys, parts = zip(*(translate(item, None, active) for item in items), strict=True) if items else ((), ())
    rebuilt = type(value)(*parts) if hasattr(value, "_fields") else parts
    return Translation((type(value), keys), rebuilt)


def _attributes(owner: Any, uses: Uses, active: tuple[Any, ...]) -> Translation:
    """Stand a module in for any object, since numba reads a module's attributes as constants."""
    found = {
        name: translate(getattr(owner, name), inner, active)
        for name, inner in uses.items()
        if hasattr(owner, name)
    }
    key = ("attributes", *((name, item.key) for name, item in found.items()))

    def build() -> types.ModuleType:
        module = types.ModuleType(getattr(owner, "__name__", type(owner).__name__))
        vars(module).update((name, item.value) for name, item in found.items())
        return module

    return Translation(key, remember(key, build))


@functools.lru_cache(maxsize=1024)
def _names_used(code: types.CodeType) -> tuple[Uses, frozenset[str]]:
    """The attributes read from each variable, and which variables are global."""
    uses: Uses = {}
    global_names: set[str] = set()
    pending = [code]
    while pending:
        current, reading = pending.pop(), None
        pending += [inner for inner in current.co_consts if inspect.iscode(inner)]
        for instruction in dis.get_instructions(current):
            name = instruction.argval
            if instruction.opname.startswith(_NAME_LOADS):
                reading = uses.setdefault(name[-1] if isinstance(name, tuple) else name, {})
                global_names |= {name} if instruction.opname == "LOAD_GLOBAL" else set()
            elif instruction.opname in _ATTRIBUTE_LOADS and reading is not None:
                reading = reading.setdefault(name, {})
            elif instruction.opname in ("STORE_GLOBAL", "STORE_ATTR") or (
                instruction.opname == "STORE_DEREF" and name in code.co_freevars
            ):
                raise CannotCompile(f"{code.co_name} assigns to {name}, which outlives the call")
            elif instruction.opname != "EXTENDED_ARG":
                reading = None
    return uses, frozenset(global_names)


def _function(function: Any, active: tuple[Any, ...]) -> Translation:
    code = function.__code__
    uses, global_names = _names_used(code)
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    captured = [translate(cell.cell_contents, uses.get(name), active) for name, cell in cells]
    read = {
        name: translate(function.__globals__[name], uses[name], active)
        for name in sorted(global_names & function.__globals__.keys())
    }
    defaults = translate(function.__defaults__, None, active)
    keywords = {
        name: translate(value, None, active)
        for name, value in (function.__kwdefaults__ or {}).items()
    }
    parts = (*captured, *read.values(), defaults, *keywords.values())
    key = (code, repr(code.co_consts), *(part.key for part in parts))

    def build() -> Any:
        scope = {"__name__": __name__} | {name: item.value for name, item in read.items()}
        closure = tuple(types.CellType(item.value) for item in captured)
        rebuilt = types.FunctionType(code, scope, function.__name__, defaults.value, closure)
        rebuilt.__kwdefaults__ = {name: item.value for name, item in keywords.items()} or None
        return compile_function(rebuilt)

    return Translation(key, remember(key, build))


def required_arguments(function: Any) -> list[str]:
    """The positional parameters that have no default."""
    return [
        parameter.name
        for parameter in inspect.signature(function).parameters.values()
        if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
        and parameter.default is parameter.empty
    ]


def _bound(
    whole: Any, inner: Any, first: tuple[Any, ...], named: dict[str, Any], active: tuple[Any, ...]
) -> Translation:
    """A partial function or a method, as a function that supplies the bound arguments."""
    code = getattr(plain(inner), "__code__", None)
    uses = _names_used(code)[0] if code else {}
    leading = code.co_varnames[: code.co_argcount] if code else ()
    scope = {"_inner": translate(inner, None, active)}
    for k, value in enumerate(first):
        scope[f"_{k}"] = translate(value, uses.get(leading[k]) if k < len(leading) else None, active)
    for name, value in named.items():
        scope[f"_{name}"] = translate(value, uses.get(name), active)
    free = required_arguments(whole)
    passed = [f"_{k}" for k in range(len(first))] + free + [f"{name}=_{name}" for name in named]
    source = f"lambda {', '.join(free)}: _inner({', '.join(passed)})"
    key = (source, *(item.key for item in scope.values()))
    values = {"__name__": __name__} | {name: item.value for name, item in scope.items()}
    return Translation(key, remember(key, lambda: compile_function(eval(source, values))))
