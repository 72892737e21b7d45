"""Turn a user's Python callable into a numba function, helpers and captured values included.

numba freezes the globals that a function reads, and calls only functions that it has compiled.
So each function is rebuilt over a snapshot of just the names that it uses, with every helper
translated in turn. The snapshot is also the key under which the result is kept: a changed global
gives a new key, and never a stale function.
"""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import inspect
import sys
import types
from collections import namedtuple
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import is_jitted, overload

from arrayrqmc.checks import required_arguments, tuple_like
from arrayrqmc.compiler.cloning import GENERATORS
from arrayrqmc.compiler.names import Uses, argument_uses, names_in, package_of
from arrayrqmc.compiler.randomness import OWN_RANDOMNESS, GlobalGenerators
from arrayrqmc.compiler.semantics.pipeline import CannotCompile, Usage, compile_function
from arrayrqmc.distributions import inverses
from arrayrqmc.native.internals import NO_C_WRAPPER, NO_PYTHON_WRAPPER, DUFunc, python_source
from arrayrqmc.problems import Generated

KNOWN_TO_NUMBA = {"builtins", "cmath", "math", "numba", "numpy", "operator", "random"}
_NUMBERS = (int, float, np.number, np.bool_)
_LONGEST_TUPLE = 100  # numba compiles longer ones slowly


_compile_as_written = numba.njit(
    forceinline=True, error_model="numpy", **NO_C_WRAPPER, **NO_PYTHON_WRAPPER
)


class Translation(NamedTuple):
    """A value as compiled code sees it. Equal keys mean equal behaviour."""

    key: Any
    value: Any


@dataclasses.dataclass(frozen=True)
class Keyed:
    """A value that is compared by its key alone, and that lives as long as the key."""

    key: Hashable
    value: Any = dataclasses.field(compare=False)


@functools.lru_cache(maxsize=1024)
def _built(request: Keyed) -> Any:
    return request.value()


def remember(key: Hashable, build: Callable[[], Any]) -> Any:
    """What `build` returned when this key was first seen."""
    return _built(Keyed(key, build))


def is_compiled(value: Any) -> bool:
    """Whether the user has made this with ``@njit`` or ``@vectorize``."""
    return isinstance(value, DUFunc) or bool(is_jitted(value))


def is_known_to_numba(value: Any) -> bool:
    """Whether numba has its own version of this, in which a user can change nothing."""
    if is_compiled(value) or isinstance(value, functools.partial):
        return False
    return (
        package_of(value) in KNOWN_TO_NUMBA
        or package_of(type(value)) == "numba"  # made by @cfunc, say
        or getattr(value, "__module__", None) == inverses.__name__
    )


def plain_array(value: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """A copy that compiled code may read. A subclass's own arithmetic would be lost."""
    if type(value) not in (np.ndarray, np.memmap):
        raise CannotCompile(
            f"it uses a {type(value).__name__}, which numba takes for a plain array"
        )
    return np.array(value, order="C")


@functools.cache
def _record_class(name: str, fields: tuple[str, ...]) -> Any:
    return namedtuple(name, fields, rename=True)


def _settings(table: dict[Any, Any], uses: Uses | None) -> Translation:
    """A dict's named numbers, as a record. Reading any other entry then fails to compile."""
    numbers = {k: v for k, v in table.items() if isinstance(k, str) and isinstance(v, _NUMBERS)}
    if uses or not numbers:
        raise CannotCompile('it uses a dict other than to read a number, as in table["name"]')
    record = np.array(tuple(numbers.values()), [(k, type(v)) for k, v in numbers.items()])[()]
    return Translation((dict, repr(numbers)), record)


def _elementwise(scalar: Any, signatures: tuple[Any, ...]) -> Any:
    """A ufunc whose calls on numbers go to `scalar`, since a ufunc's loop drops any exception."""
    ufunc = numba.vectorize(list(signatures))(scalar.py_func)

    def function(*arguments: Any) -> Any:
        return (ufunc if any(map(np.ndim, arguments)) else scalar)(*arguments)

    def choose(*arguments: Any) -> Any:
        chosen = ufunc if any(isinstance(kind, numba.types.Array) for kind in arguments) else scalar
        return lambda *arguments: chosen(*arguments)

    overload(function, strict=False)(choose)
    return function


class Translator:
    """Translates the functions of one model, and notes the `generators` that they use."""

    def __init__(self) -> None:
        self.generators = GlobalGenerators()
        self._active: list[Any] = []
        self._attributes: set[str] = set()  # that any of the functions reads, of anything
        self._has_modules = False

    def __call__(self, function: Any) -> Translation:
        """A module may be passed on, so its snapshot has every attribute that any function names.
        Those are known only once all the functions have been seen."""
        while True:
            known, translation = len(self._attributes), self._value(function)
            if not self._has_modules or len(self._attributes) == known:
                return translation

    def _value(self, value: Any, uses: Uses | None = None) -> Translation:
        """Snapshot `value`, of which the attributes in `uses` are read."""
        if value is getattr(sys.modules.get("scipy.special"), "ndtri", NotImplemented):
            value = inverses.norm_ppf
        if isinstance(value, enum.Enum) and not (uses or {}).keys() - {"value"}:
            return self._unchanged(value, None)
        if isinstance(value, int | float | complex | str | np.generic | None):
            return Translation((type(value), repr(value)), value)
        if isinstance(value, np.ndarray):
            array = plain_array(value)
            digest = hashlib.sha256(array.data).digest()
            return Translation((array.dtype, array.shape, digest), array)
        if isinstance(value, dict):
            return _settings(value, uses)
        if isinstance(value, Generated):
            return Translation(value, remember(value, lambda: value.build(_compile_as_written)))
        if isinstance(value, GENERATORS):
            raise CannotCompile(f"it {OWN_RANDOMNESS}")
        if any(value is outer for outer in self._active) and not uses:
            if is_jitted(value):
                return Translation(value, value)
            raise CannotCompile(f"{getattr(value, '__name__', 'a function')} is recursive")
        self._active.append(value)
        try:
            return self._composite(value, uses)
        finally:
            self._active.pop()

    def _composite(self, value: Any, uses: Uses | None) -> Translation:
        if isinstance(value, tuple | list):
            return self._container(value)
        if inspect.isclass(value):
            return self._owner(value, uses) if uses else self._unchanged(value, None)
        if is_known_to_numba(value) or isinstance(getattr(value, "__self__", None), GENERATORS):
            return self._unchanged(value, uses)
        if is_compiled(value):
            return self._compiled(value)
        if inspect.isfunction(value):
            return self._function(value)
        if uses or inspect.ismodule(value):
            return self._owner(value, uses or {})
        if isinstance(value, functools.partial):
            return self._bound(value, value.func, value.args, value.keywords)
        method = value if inspect.ismethod(value) else getattr(value, "__call__", None)  # noqa: B004
        if inspect.ismethod(method):
            return self._bound(method, method.__func__, (method.__self__,), {})
        if dataclasses.is_dataclass(value):
            names = tuple(field.name for field in dataclasses.fields(value))
            fields = _record_class(type(value).__name__, names)(*(getattr(value, n) for n in names))
            return self._container(fields)
        return self._unchanged(value, uses)

    def _unchanged(self, value: Any, uses: Uses | None) -> Translation:
        self.generators.note(value, uses or {})
        # A script may keep a number of its own in a module such as `math`.
        read = {name: getattr(value, name, None) for name in uses or () if inspect.ismodule(value)}
        numbers = repr([item for item in read.items() if isinstance(item[1], _NUMBERS)])
        return Translation((Keyed(id(value), value), numbers), value)

    def _compiled(self, helper: Any) -> Translation:
        """Declared signatures convert the arguments and the result, which must hold here too."""
        function, signatures = python_source(helper)
        translated = self._function(function, Usage(jitted=True), signatures)
        if is_jitted(helper):
            return translated
        key = ("elementwise", translated.key)
        return Translation(key, remember(key, lambda: _elementwise(translated.value, signatures)))

    def _container(self, value: Any) -> Translation:
        items = list(value)
        numeric = bool(items) and all(isinstance(item, _NUMBERS) for item in items)
        if numeric and isinstance(value, list):
            # Only a tuple of one type can be indexed by a variable.
            array = np.array(items)
            return self._value(array if len(items) > _LONGEST_TUPLE else tuple(array.tolist()))
        parts = [self._value(item) for item in items]
        rebuilt = tuple_like(value, (part.value for part in parts))
        return Translation((type(value), *(part.key for part in parts)), rebuilt)

    def _owner(self, owner: Any, uses: Uses) -> Translation:
        """Stand a module in for any object, since numba takes its attributes as constants."""
        found = {
            name: self._value(getattr(owner, name), inner)
            for name, inner in uses.items()
            if hasattr(owner, name)
        }
        if inspect.ismodule(owner):
            self._has_modules = True
            for name in sorted(self._attributes & vars(owner).keys() - uses.keys()):
                with contextlib.suppress(CannotCompile):  # numba will say so, if it is really read
                    found[name] = self._value(getattr(owner, name))
        key = ("attributes", *((name, item.key) for name, item in found.items()))

        def build() -> types.ModuleType:
            module = types.ModuleType(getattr(owner, "__name__", type(owner).__name__))
            vars(module).update((name, item.value) for name, item in found.items())
            return module

        return Translation(key, remember(key, build))

    def _function(
        self, function: Any, usage: Usage | None = None, signatures: tuple[Any, ...] = ()
    ) -> Translation:
        code = function.__code__
        names = names_in(code)
        if code.co_flags & inspect.CO_VARKEYWORDS:
            raise CannotCompile(f"{code.co_name} takes **keywords")
        if names.assigned:
            raise CannotCompile(
                f"{code.co_name} assigns to {names.assigned[0]}, which outlives the call"
            )
        if names.catches:  # it would catch a failed check as well
            raise CannotCompile(f"{code.co_name} catches exceptions")
        self._attributes |= names.attributes
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        captured = [self._value(cell.cell_contents, names.uses.get(name)) for name, cell in cells]
        read = {
            name: self._value(function.__globals__[name], names.uses[name])
            for name in sorted(names.globals & function.__globals__.keys())
        }
        defaults = self._value(function.__defaults__)
        keywords = {name: self._value(v) for name, v in (function.__kwdefaults__ or {}).items()}
        parts = (*captured, *read.values(), defaults, *keywords.values())
        key = (
            (code, repr(code.co_consts), usage, signatures, tuple(read), tuple(keywords)),
            *(part.key for part in parts),
        )

        def build() -> Any:
            scope = {"__name__": __name__} | {name: item.value for name, item in read.items()}
            closure = tuple(types.CellType(item.value) for item in captured)
            # numba cannot bind keyword-only parameters, so they become ordinary ones.
            count = code.co_argcount + code.co_kwonlyargcount
            ordinary = code.replace(co_argcount=count, co_kwonlyargcount=0)
            names = code.co_varnames[code.co_argcount : count]
            last = (keywords[name].value if name in keywords else None for name in names)
            values = (*(defaults.value or ()), *last) or None
            rebuilt = types.FunctionType(ordinary, scope, code.co_name, values, closure)
            return compile_function(rebuilt, usage, signatures)

        return Translation(key, remember(key, build))

    def _bound(
        self, whole: Any, inner: Any, first: tuple[Any, ...], named: dict[str, Any]
    ) -> Translation:
        """A partial function or a method, as a function that supplies the bound arguments."""
        if len(self._active) > sys.getrecursionlimit() // 10:  # each method object is a new one
            raise CannotCompile(f"{getattr(inner, '__name__', 'a method')} is recursive")
        python = python_source(inner)[0] if is_compiled(inner) else inner
        uses = names_in(python.__code__).uses if inspect.isfunction(python) else {}
        leading = dict(enumerate(argument_uses(python).values()))
        scope = {"_inner": self._value(inner)}
        scope |= {f"_{k}": self._value(value, leading.get(k)) for k, value in enumerate(first)}
        scope |= {f"_named_{name}": self._value(v, uses.get(name)) for name, v in named.items()}
        free = required_arguments(whole)
        passed = [f"_{k}" for k in range(len(first))] + free + [f"{k}=_named_{k}" for k in named]
        source = f"lambda {', '.join(free)}: _inner({', '.join(passed)})"
        key = (source, *(item.key for item in scope.values()))
        values = {"__name__": __name__} | {name: item.value for name, item in scope.items()}
        return Translation(key, remember(key, lambda: compile_function(eval(source, values))))
