"""Plug-ins: work that a kernel calls through a pointer.

The model, the sort and the point set each reach the engine as a plug-in, a function from a count
of chains to an integer, bound to its own buffers. So the engine is compiled once and cached, each
part is compiled only if it is used, and a part may just as well be written in Python.
"""

import ctypes
import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model

from arrayrqmc.native.internals import address_of, cgutils, signature
from arrayrqmc.native.kernels import intrinsic, kernel
from arrayrqmc.native.structs import WORD, Struct

S = TypeVar("S", bound=Struct)

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)
_pending = threading.local()


class CallbackError(Exception):
    """Unwinds the kernels above a Python plug-in that raised."""


class _PluginType(types.Callable):  # type: ignore[misc]
    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        return signature(types.int64, types.int64, recvr=self)

    def get_call_signatures(self) -> Any:
        return [self.get_call_type(None, (), {})], False

    def get_impl_key(self, signature: Any) -> Any:
        return _PluginType


_PLUGIN = _PluginType("Plugin")


class _Target(Struct):
    entry: int
    data: int


class Plugin:
    """A kernel ``function(data, count) -> int`` bound to `data`, callable from kernels too."""

    def __init__(self, function: Callable[[S, int], int], data: S) -> None:
        dispatcher: Any = function
        arguments = (data._numba_type_, types.int64)
        if arguments not in dispatcher.overloads:
            dispatcher.compile(arguments)
        compiled = dispatcher.overloads[arguments]
        if types.unliteral(compiled.signature.return_type) != types.int64:
            raise TypeError(f"the plug-in {dispatcher.__name__} must return an int64")
        self._target = _Target(address_of(compiled), data._address)
        self._call = compiled.entry_point
        self._keep: list[object] = [compiled]
        self.data = data

    def __call__(self, count: int) -> int:
        try:
            return int(self._call(self.data, count))
        except CallbackError:
            error = _pending.__dict__.pop("error")
        raise error

    def _become(self, other: "Plugin") -> None:
        """Do as another does from now on, also for the structs that already hold this one."""
        self._keep += self.data, other
        self._target.entry, self._target.data = other._target.entry, other._target.data
        self._call, self.data = other._call, other.data

    def words(self) -> tuple[Any, list[int]]:
        """How this object stands inside a struct."""
        return _PLUGIN, [self._target._address]


def lazy_plugin(function: Callable[[S, int], int], data: S) -> Plugin:
    """A plug-in that may never be called, and so is compiled only when it first is."""
    dispatcher: Any = function
    if (data._numba_type_, types.int64) in dispatcher.overloads:
        return Plugin(function, data)

    def first_call(count: int) -> int:
        real = Plugin(function, data)
        if stand_in := reference():
            stand_in._become(real)
        return real(count)

    plugin = python_plugin(first_call)
    reference = weakref.ref(plugin)  # a cycle would keep the buffers for longer than their run
    return plugin


def python_plugin(function: Callable[[int], int | None]) -> Plugin:
    """A plug-in that takes the GIL and calls Python. Its exceptions reach the outermost caller."""

    def guarded(count: int) -> int:
        try:
            return function(count) or 0
        except BaseException as error:
            _pending.error = error
            return -1

    callback = _CALLBACK(guarded)
    plugin = Plugin(_call_python, _Target(ctypes.cast(callback, ctypes.c_void_p).value or 0, 0))
    plugin._keep.append(callback)
    return plugin


@intrinsic
def _call_c(typing_context: Any, address: Any, argument: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        function = builder.inttoptr(values[0], ir.FunctionType(WORD, [WORD]).as_pointer())
        return builder.call(function, [values[1]])

    return types.int64(types.int64, types.int64), emit


@kernel
def _call_python(target: _Target, count: int) -> int:
    result: int = _call_c(target.entry, count)
    if result < 0:
        raise CallbackError
    return result


def _call_plugin(context: Any, builder: Any, call: Any, values: Any) -> Any:
    target, count = values
    arguments = (call.args[0], types.int64)  # any struct is passed as this same pointer type
    kind = context.call_conv.get_function_type(types.int64, arguments)
    entry = builder.inttoptr(builder.load(target), kind.as_pointer())
    data = builder.inttoptr(builder.load(builder.gep(target, [WORD(1)])), WORD.as_pointer())
    status, result = context.call_conv.call_function(
        builder, entry, types.int64, arguments, (data, count)
    )
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return result


register_model(_PluginType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, WORD.as_pointer())
)
lower_builtin(_PluginType, _PluginType, types.int64)(_call_plugin)
