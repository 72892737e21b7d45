"""Keep what was compiled for a model on disk, for the next process that has the same model.

An entry is named after a key from `translate`, which holds the bytecode of every function and each
value that it reads. A stale model is worse than a slow one. So a key is spelled out only if every
part of it is of a kind that is sure to mean the same in another process; with any other part, the
model is compiled each time. A loaded model is checked against Python just as a new one is.
"""

import contextlib
import dataclasses
import hashlib
import inspect
import io
import operator
import os
import pickle
import sys
from collections.abc import Callable
from types import EllipsisType, NoneType
from typing import Any, TypeVar, cast

import numpy as np
from numba import types

from arrayrqmc.compiler.names import package_of
from arrayrqmc.compiler.translate import KNOWN_TO_NUMBA, Keyed, remember
from arrayrqmc.native import cache, internals
from arrayrqmc.native.structs import StructType

T = TypeVar("T")

_SWITCH = "ARRAYRQMC_MODEL_CACHE"  # the variable that is set to 0 to turn the cache off
_PREFIX = "model-"
_KEPT = 256  # entries, of some 100 kB each; a sweep over a global makes new ones for each value
_VERSIONED = {*KNOWN_TO_NUMBA, "arrayrqmc"}  # the packages whose versions name the cache's folder
# All of a code object but its place in a file, so that moving a function compiles nothing.
_CODE = """co_argcount co_cellvars co_code co_consts co_exceptiontable co_flags co_freevars
    co_kwonlyargcount co_names co_posonlyargcount co_varnames"""


class _Unknown(Exception):
    """A part of a key might mean something else in another process."""


def _library_name(value: Any) -> str:
    """The name under which a module, class or function is found in a package that we know."""
    if inspect.ismodule(value):
        if package_of(value) in _VERSIONED and sys.modules.get(value.__name__) is value:
            return value.__name__
        raise _Unknown
    name = getattr(value, "__qualname__", getattr(value, "__name__", ""))
    for home in (str(getattr(value, "__module__", "")), "numpy", "numpy.random", "random"):
        for path in (name, name.rpartition(".")[2]):  # np.random.seed is a method of a generator
            with contextlib.suppress(AttributeError, KeyError):
                is_known = home.partition(".")[0] in _VERSIONED
                if is_known and operator.attrgetter(path)(sys.modules[home]) is value:
                    return f"{home}.{path}"
    raise _Unknown


def _parts_of_type(kind: Any) -> tuple[Any, ...]:
    """numba's own name for a type leaves out the fields of a named tuple."""
    if isinstance(kind, StructType):
        return kind.fields
    if isinstance(kind, types.BaseTuple):
        return getattr(kind, "instance_class", tuple), *kind
    if isinstance(kind, types.Array):
        return kind.dtype, kind.ndim, kind.layout, kind.mutable
    is_simple = isinstance(kind, types.Number | types.Boolean | types.NoneType)
    if is_simple or package_of(type(kind)) == "arrayrqmc":
        return (kind.name,)
    raise _Unknown


def _spelled(key: Any) -> str:
    """Text that is the same in two processes only if the key means the same in both."""
    kind = type(key)
    if key is NoneType or kind in (NoneType, EllipsisType, bool, bytes, complex, float, int, str):
        return repr(key)
    if isinstance(key, Keyed):  # compared by identity within a process
        return _spelled(key.value)
    if kind is frozenset:
        return f"{{{', '.join(sorted(map(_spelled, key)))}}}"
    if isinstance(key, np.dtype) and key.kind in "biufc":
        return repr(key.str)
    if inspect.isclass(key) and issubclass(key, tuple) and hasattr(key, "_fields"):
        parameters = inspect.signature(key.__new__).parameters.values()
        defaults = tuple(each.default for each in parameters if each.default is not each.empty)
        return f"namedtuple{_spelled((key._fields, tuple(p.name for p in parameters), defaults))}"
    if inspect.isclass(key) and issubclass(key, BaseException):  # any one fails the step alike
        return "exception"
    if isinstance(key, tuple):
        return f"{_spelled(kind)}({', '.join(map(_spelled, key))})"
    if inspect.iscode(key):
        parts = tuple(getattr(key, name, None) for name in _CODE.split())
    elif isinstance(key, types.Type):
        parts = _parts_of_type(key)
    elif isinstance(key, internals.Signature):
        parts = key.return_type, *key.args
    elif dataclasses.is_dataclass(kind) and package_of(kind) == "arrayrqmc":
        parts = tuple(getattr(key, field.name) for field in dataclasses.fields(key))
    else:
        return _library_name(key)
    return f"{kind.__name__}{_spelled(parts)}"


def _entry_name(key: Any) -> str | None:
    """None if this model is not to be kept. An extension of numba can redefine any function."""
    if os.environ.get(_SWITCH) == "0" or not internals.extenders() <= {"arrayrqmc", "numba"}:
        return None
    try:
        return _PREFIX + hashlib.sha256(_spelled(key).encode()).hexdigest()[:32]
    except _Unknown:
        return None


class Entry:
    """The place of one key in the cache.

    `live` is a type in what is stored that must come back as this very object, since it may refer
    to the user's classes.
    """

    def __init__(self, key: Any, live: Any = None) -> None:
        self._name, self._live = _entry_name((key, live)), live

    @property
    def is_kept(self) -> bool:
        return self._name is not None

    def load(self) -> Any:
        """What was saved, or None."""
        if not self._name or (content := cache.load(self._name)) is None:
            return None
        live = self._live

        class Reader(pickle.Unpickler):
            def persistent_load(self, _: Any) -> Any:
                return live

        try:
            return Reader(io.BytesIO(content)).load()
        except (ImportError, AttributeError):  # it names something that this process lacks
            return None

    def save(self, value: Any) -> None:
        if not self._name:
            return
        live, content = self._live, io.BytesIO()

        class Writer(pickle.Pickler):
            def persistent_id(self, item: Any) -> str | None:
                return "live" if isinstance(item, StructType) and item == live else None

        with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
            Writer(content).dump(value)
            cache.save(self._name, content.getvalue())
            cache.keep_latest(_PREFIX, _KEPT)


def recalled(key: Any, compute: Callable[[], T]) -> T:
    """What `compute` gave for this key, in this process or an earlier one."""

    def load_or_compute() -> T:
        entry = Entry(key)
        if (value := entry.load()) is None:
            entry.save(value := compute())
        return cast(T, value)

    return cast(T, remember(key, load_or_compute))
