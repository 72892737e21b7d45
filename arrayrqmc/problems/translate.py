"""Turn a user's Python callable into a numba function, helpers and captured values included.

numba freezes the globals that a function reads, and calls only functions that it has compiled.
So each function is rebuilt over a snapshot of just the names that it uses, with every helper
translated in turn. The snapshot is also the key under which the result is kept: a changed global
gives a new key, and never a stale function.
"""

import dataclasses
import dis
import functools
import hashlib
import inspect
import random
import sys
import types
from collections import namedtuple
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import is_jitted

from arrayrqmc.problems import inverses
from arrayrqmc.problems.jit import Keyed, compile_function, remember

OWN_RANDOMNESS = (
    "draws random numbers of its own, which neither the seed nor the RQMC points reach; "
    "take all its randomness from u"
)

_KNOWN_TO_NUMBA = {"builtins", "cmath", "math", "numba", "numpy", "operator", "random"}
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_NAME_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST", "STORE_FAST_LOAD_FAST")
_NUMBERS = (int, float, np.number, np.bool_)
GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)
_RANDOM = object()  # stands in the key of whatever draws random numbers of its own

Uses = dict[str, "Uses"]  # the attributes read from a value, and from each of those in turn


class CannotCompile(Exception):
    """The model must run interpreted; the message says why."""


class Translation(NamedTuple):
    """A value as compiled code sees it. Equal keys mean equal behaviour."""

    key: Any
    value: Any


def draws_random_numbers(key: Hashable) -> bool:
    """Whether the code behind a key names a random generator, even in a branch seldom taken."""
    return key is _RANDOM or (isinstance(key, tuple) and any(map(draws_random_numbers, key)))


def _python(function: Any) -> Any:
    return function.py_func if is_jitted(function) else function


def plain(function: Any, active: tuple[Any, ...] = ()) -> Any:
    """`function` as the interpreter should run it.

    An ``@njit`` helper has frozen its globals, so a copy of the function calls its translation.
    """
    function = _python(function)
    if (
        not inspect.isfunction(function)
        or function in active
        or _needs_no_translation(function, None)
    ):
        return function

    def fresh(value: Any) -> Any:
        return translate(value).value if is_jitted(value) else plain(value, (*active, function))

    try:
        names = _names_used(function.__code__)[1] & function.__globals__.keys()
        read = {name: fresh(function.__globals__[name]) for name in names}
        cells = [(cell, fresh(cell.cell_contents)) for cell in function.__closure__ or ()]
    except (CannotCompile, ValueError):  # reported on compiling
        return function
    if all(read[name] is function.__globals__[name] for name in names) and all(
        cell.cell_contents is value for cell, value in cells
    ):
        return function
    closure = tuple(types.CellType(value) for _, value in cells)
    rebuilt = types.FunctionType(
        function.__code__, function.__globals__ | read, None, function.__defaults__, closure
    )
    rebuilt.__kwdefaults__ = function.__kwdefaults__
    return rebuilt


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
    if isinstance(value, dict):
        return _settings(value, uses)
    if isinstance(value, tuple | list):
        return _container(value, (*active, value))
    if isinstance(value, GENERATORS):
        raise CannotCompile(f"it {OWN_RANDOMNESS}")
    if _needs_no_translation(value, uses):
        return _unchanged(value, uses)
    if is_jitted(value):
        return _jitted(value, (*active, value))
    if inspect.isfunction(value):
        return _function(value, (*active, value))
    if uses:
        return _attributes(value, uses, active)
    if isinstance(value, functools.partial):
        return _bound(value, value.func, value.args, value.keywords, active)
    if isinstance(getattr(value, "__self__", None), GENERATORS):
        return _unchanged(value, uses)
    method = value if inspect.ismethod(value) else getattr(value, "__call__", None)  # noqa: B004
    if inspect.ismethod(method):
        return _bound(method, method.__func__, (method.__self__,), {}, active)
    if dataclasses.is_dataclass(value):
        names = tuple(field.name for field in dataclasses.fields(value))
        fields = _record_class(type(value).__name__, names)(*(getattr(value, n) for n in names))
        return _container(fields, (*active, value))
    return _unchanged(value, uses)


@functools.cache
def _record_class(name: str, fields: tuple[str, ...]) -> Any:
    return namedtuple(name, fields, rename=True)


def _unchanged(value: Any, uses: Uses | None) -> Translation:
    is_random = (
        value is random
        or value is np.random
        or (value is np and "random" in (uses or {}))
        or isinstance(getattr(value, "__self__", None), GENERATORS)
    )
    return Translation((Keyed(id(value), lambda: value), is_random and _RANDOM), value)


def _fix_signatures(function: Any, signatures: Iterable[Any]) -> Any:
    for signature in signatures:
        function.compile(signature)
    function.disable_compile()
    return function


def _jitted(helper: Any, active: tuple[Any, ...]) -> Translation:
    translated = _function(helper.py_func, active)
    if helper._can_compile:
        return translated
    # Explicit signatures convert the arguments and the result, which must hold here too.
    signatures = tuple(helper.nopython_signatures)
    key = (translated.key, signatures)

    def build() -> Any:
        return _fix_signatures(compile_function(translated.value.py_func), signatures)

    return Translation(key, remember(key, build))


def _needs_no_translation(value: Any, uses: Uses | None) -> bool:
    home = (
        value.__name__ if inspect.ismodule(value) else getattr(_python(value), "__module__", None)
    )
    if inspect.isclass(value):
        return not uses
    if isinstance(value, functools.partial):
        return False
    if type(value).__module__.startswith("numba.") and not is_jitted(value):
        return True  # made by @vectorize or @cfunc, say
    return home == inverses.__name__ or str(home).partition(".")[0] in _KNOWN_TO_NUMBA


def _settings(table: dict[Any, Any], uses: Uses | None) -> Translation:
    """A dict's named numbers, as a record. Reading any other entry then fails to compile."""
    numbers = {k: v for k, v in table.items() if isinstance(k, str) and isinstance(v, _NUMBERS)}
    if uses or not numbers:
        raise CannotCompile('it uses a dict other than to read a number, as in table["name"]')
    record = np.array(tuple(numbers.values()), [(k, type(v)) for k, v in numbers.items()])[()]
    return Translation((dict, repr(numbers)), record)


def _container(value: Any, active: tuple[Any, ...]) -> Translation:
    items = list(value)
    numeric = bool(items) and all(isinstance(item, _NUMBERS) for item in items)
    if numeric and isinstance(value, list):
        # Only a tuple of one type, and not too long, can be indexed by a variable.
        array = np.array(items)
        return translate(array if len(items) > 100 else tuple(array.tolist()))
    keys, parts = (
        zip(*(translate(item, None, active) for item in items), strict=True) if items else ((), ())
    )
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
    if code.co_flags & inspect.CO_VARKEYWORDS:
        raise CannotCompile(f"{code.co_name} takes **keywords")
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
    key = (code, repr(code.co_consts), tuple(read), tuple(keywords), *(part.key for part in parts))

    def build() -> Any:
        scope = {"__name__": __name__} | {name: item.value for name, item in read.items()}
        closure = tuple(types.CellType(item.value) for item in captured)
        # numba cannot bind keyword-only parameters, so they become ordinary ones.
        count = code.co_argcount + code.co_kwonlyargcount
        ordinary = code.replace(co_argcount=count, co_kwonlyargcount=0)
        names = code.co_varnames[code.co_argcount : count]
        last = (keywords[name].value if name in keywords else None for name in names)
        values = (*(defaults.value or ()), *last) or None
        return compile_function(types.FunctionType(ordinary, scope, code.co_name, values, closure))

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
    code = getattr(_python(inner), "__code__", None)
    uses = _names_used(code)[0] if code else {}
    leading = code.co_varnames[: code.co_argcount] if code else ()
    scope = {"_inner": translate(inner, None, active)}
    for k, value in enumerate(first):
        scope[f"_{k}"] = translate(
            value, uses.get(leading[k]) if k < len(leading) else None, active
        )
    for name, value in named.items():
        scope[f"_named_{name}"] = translate(value, uses.get(name), active)
    free = required_arguments(whole)
    passed = [f"_{k}" for k in range(len(first))] + free + [f"{k}=_named_{k}" for k in named]
    source = f"lambda {', '.join(free)}: _inner({', '.join(passed)})"
    key = (source, *(item.key for item in scope.values()))
    values = {"__name__": __name__} | {name: item.value for name, item in scope.items()}
    return Translation(key, remember(key, lambda: compile_function(eval(source, values))))
