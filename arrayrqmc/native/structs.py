"""Named buffers that kernels share by pointer.

A subclass of `Struct` is a dataclass whose fields are also laid out as 8-byte words. A kernel takes
it as one pointer, where a named tuple would be copied array by array at every call.

- A field that is annotated exactly ``int``, ``float`` or ``bool`` is a shared number. Its value is
  converted to that type. Kernels and Python may both assign to it, and each sees the other's value.
- Any other field is fixed when the struct is made, and takes its type from its value, not from its
  annotation. It may be a C-contiguous array of numbers, a tuple, None, a struct or a plug-in.
- An array is not copied. Python and kernels share its contents, and the struct keeps it alive.

A kernel is compiled once for each combination of those types. So a field that may be None gives two
versions, and a test of it costs nothing in a helper that takes it as an argument.
"""

import dataclasses
import functools
import hashlib
from typing import TYPE_CHECKING, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import NativeValue, infer_getattr, models, register_model, unbox

from arrayrqmc.native.internals import (
    AttributeTemplate,
    from_dtype,
    lower_getattr_generic,
    lower_setattr_generic,
    populate_array,
)

WORD = ir.IntType(64)
_NUMBERS = {int: np.int64, float: np.float64, bool: np.bool_}


class StructType(types.Type):  # type: ignore[misc]
    """numba's view of a struct: each field's type and the word where it starts."""

    def __init__(self, name: str, fields: tuple[tuple[str, Any, int], ...]) -> None:
        self.fields = fields
        self._places = {name: (kind, word) for name, kind, word in fields}
        # Symbols and cache entries are named after their argument types, so two layouts of one
        # class must not share a name.
        super().__init__(f"{name}_{hashlib.sha256(repr(fields).encode()).hexdigest()[:16]}")

    @property
    def key(self) -> Any:
        return self.name, self.fields

    def __hash__(self) -> int:
        return hash(self.name)

    def field(self, name: str) -> Any:
        return self._places.get(name)


_struct_type = functools.lru_cache(maxsize=1024)(StructType)


if TYPE_CHECKING:
    from typing_extensions import dataclass_transform
else:  # only type checkers read it, and Python 3.10 lacks it

    def dataclass_transform() -> Any:
        return lambda cls: cls


@dataclass_transform()
class Struct:
    """The base of every struct."""

    def __init_subclass__(cls) -> None:
        for field in dataclasses.fields(dataclasses.dataclass(eq=False, repr=False)(cls)):  # type: ignore[arg-type]
            kind: Any = field.type
            setattr(cls, field.name, (_shared if kind in _NUMBERS else _fixed)(field.name, kind))

    def __post_init__(self) -> None:
        fields = []
        words: list[int] = []
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            value = vars(self)[field.name]
            kind, own = lay_out(field.type(value) if field.type in _NUMBERS else value)
            fields.append((field.name, kind, len(words)))
            words += own
        self._words = np.array(words, np.uint64)
        self._address = self._words.ctypes.data
        self._numba_type_ = _struct_type(type(self).__name__, tuple(fields))

    def words(self) -> tuple[Any, list[int]]:
        """How this object stands inside another struct."""
        return self._numba_type_, [self._address]


def _shared(name: str, kind: type) -> property:
    def cell(owner: Struct) -> Any:
        return owner._words[owner._numba_type_.field(name)[1] :].view(_NUMBERS[kind])

    def write(owner: Struct, value: Any) -> None:
        if "_words" in vars(owner):
            cell(owner)[0] = value
        else:
            vars(owner)[name] = value

    return property(lambda owner: kind(cell(owner)[0]), write)


def _fixed(name: str, kind: type) -> property:
    def write(owner: Struct, value: Any) -> None:
        if name in vars(owner):
            raise AttributeError(f"kernels would go on using the old {name}; make a new struct")
        vars(owner)[name] = value

    return property(lambda owner: vars(owner)[name], write)


_tuple_type = functools.lru_cache(maxsize=1024)(types.BaseTuple.from_types)


@functools.cache
def _array_type(dtype: Any, dimensions: int, readonly: bool) -> Any:
    return types.Array(from_dtype(dtype), dimensions, "C", readonly)


def lay_out(value: Any) -> tuple[Any, list[int]]:
    """The numba type of a field's value, and its words."""
    if value is None:
        return types.none, []
    if isinstance(value, bool | np.bool_):
        return types.boolean, [int(value)]
    if isinstance(value, int | np.integer) and -(2**63) <= value < 2**63:
        return types.int64, [int(value) % 2**64]
    if isinstance(value, float | np.floating):
        return types.float64, [int(np.float64(value).view(np.uint64))]
    if isinstance(value, np.ndarray) and value.flags.c_contiguous and value.dtype.kind in "biuf":
        kind = _array_type(value.dtype, value.ndim, not value.flags.writeable)
        return kind, [value.ctypes.data, *value.shape]
    if isinstance(value, tuple):
        parts = [lay_out(item) for item in value]
        kind = _tuple_type(tuple(part[0] for part in parts), type(value))
        return kind, [word for part in parts for word in part[1]]
    if hasattr(value, "words"):
        return value.words()  # type: ignore[no-any-return]
    raise TypeError(f"compiled code cannot hold a {type(value).__name__}")


def _load(context: Any, builder: Any, kind: Any, next_word: Any) -> Any:
    """Emit the loads that rebuild a value from the words of `lay_out`."""
    if kind == types.none:
        return context.get_dummy_value()
    if isinstance(kind, types.BaseTuple):
        items = [_load(context, builder, item, next_word) for item in kind]
        return context.make_tuple(builder, kind, items)
    if isinstance(kind, types.Array):
        item = context.get_data_type(kind.dtype)
        data = builder.inttoptr(builder.load(next_word()), item.as_pointer())
        shape = [builder.load(next_word()) for _ in range(kind.ndim)]
        return array_at(context, builder, kind, data, shape)
    stored = builder.bitcast(next_word(), context.get_data_type(kind).as_pointer())
    return context.unpack_value(builder, kind, stored)


def array_at(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """Emit a contiguous array over memory that it does not own."""
    size = WORD(getattr(kind.dtype, "bitwidth", 8) // 8)  # a truth value takes a byte
    strides = [functools.reduce(builder.mul, shape[k + 1 :], size) for k in range(kind.ndim)]
    array = context.make_array(kind)(context, builder)
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
    return array._getvalue()


@register_model(StructType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = StructType

    def generic_resolve(self, owner: StructType, name: str) -> Any:
        field = owner.field(name)
        return field and field[0]


def _get(context: Any, builder: Any, owner: StructType, pointer: Any, name: str) -> Any:
    kind, offset = owner.field(name)
    offsets = iter(range(offset, 2**31))
    return _load(context, builder, kind, lambda: builder.gep(pointer, [WORD(next(offsets))]))


def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    kind, offset = signature.args[0].field(name)
    word = builder.gep(arguments[0], [WORD(offset)])
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    stored = builder.bitcast(word, context.get_data_type(kind).as_pointer())
    context.pack_value(builder, kind, value, stored)


def _unbox(kind: StructType, boxed: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(boxed, "_address")
    pointer = call.builder.bitcast(call.pyapi.long_as_voidptr(address), WORD.as_pointer())
    call.pyapi.decref(address)
    return NativeValue(pointer)


lower_getattr_generic(StructType)(_get)
lower_setattr_generic(StructType)(_set)
unbox(StructType)(_unbox)
