"""The forms that a state can take, and how each is kept as a column of floats."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from arrayrqmc.compiler.cloning import clone
from arrayrqmc.native.arrays import EXACT_INTEGERS

_WHOLE = (int, np.integer, np.bool_)
_FLOATS = (float, np.floating)

#: The ufuncs that can outgrow 64 bits at a stroke, each with its like for floats.
_GROWING: dict[Any, Any] = {
    np.multiply: np.multiply,
    np.power: np.power,
    np.square: np.square,
    np.left_shift: lambda number, count: number * 2.0**count,
}


class WrongForm(TypeError):
    """A step returned something that does not have the form of the start."""


class Integral(np.ndarray[Any, Any]):
    """An integer array that raises where NumPy would wrap around in a product or a power."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if array.dtype.kind == "i" and context and context[0] in _GROWING:
            _refuse_overflow(context[0], context[1][: context[0].nin], array)
        if not array.ndim:  # so that ``x.sum()`` is a number, as it is for a plain array
            return array[()]
        return array.view(type(self) if array.dtype.kind in "bi" else np.ndarray)

    def __imul__(self, other: Any) -> Any:  # type: ignore[misc]
        self[...] = self * other  # the check needs both operands as they were
        return self

    def __ipow__(self, other: Any) -> Any:  # type: ignore[misc, override]
        self[...] = self**other
        return self

    def __ilshift__(self, other: Any) -> Any:  # type: ignore[misc]
        self[...] = self << other
        return self


def _refuse_overflow(ufunc: Any, operands: Any, result: Any) -> None:
    with np.errstate(all="ignore"):
        size = np.abs(_GROWING[ufunc](*(np.asarray(each, np.float64) for each in operands)))
    if size.max(initial=0) > np.iinfo(result.dtype).max:
        at = np.unravel_index(size.argmax(), size.shape)
        shown = ", ".join(str(np.broadcast_to(each, size.shape)[at]) for each in operands)
        raise OverflowError(
            f"{ufunc.__name__}({shown}) overflows NumPy's integers; make an operand a float, as in "
            "x**8.0"
        )


class WholeNumbers(Integral):
    """An integer state, which also refuses a fraction, where NumPy would drop it."""

    def __setitem__(self, where: Any, value: Any) -> None:
        if self.dtype.kind == "i" and np.any(np.mod(value, 1)):
            raise TypeError(
                f"step stores {value!r} in a state that it also uses as integers; "
                "make start a tuple, or an array of floats with int(x[i]) for indices"
            )
        super().__setitem__(where, value)


def is_number(value: object) -> bool:
    """Whether a float holds `value` exactly."""
    if isinstance(value, _WHOLE):
        return -EXACT_INTEGERS <= int(value) <= EXACT_INTEGERS
    return isinstance(value, _FLOATS)


def _scalar(value: Any) -> Any:
    """The number in an array with no axes, such as `np.where` returns."""
    return value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value


def _is_integer(value: object) -> bool:
    return isinstance(value, _WHOLE)


@dataclass(frozen=True)
class Form:
    """A kind of state, with which of its coordinates are integers."""

    kind: Literal["number", "tuple", "array", "object"]
    integer: tuple[bool, ...] = ()
    named: Any = None  # the class of a named tuple
    boolean: frozenset[int] = frozenset()  # the integer coordinates that are truth values

    @property
    def width(self) -> int:
        """The rows that a state takes. An object takes a random tie-breaker and a handle."""
        return 2 if self.kind == "object" else len(self.integer)

    def decode(self, values: Sequence[float]) -> Any:
        """The state that these coordinates stand for."""
        if self._is_floats:
            return np.array(values[: self.width], float)
        typed = [
            int(value) if integer and value.is_integer() else value
            for value, integer in zip(values, self.integer, strict=False)
        ]
        for k in self.boolean:
            typed[k] = bool(typed[k]) if typed[k] in (0, 1) else typed[k]
        if self.kind == "number":
            return typed[0]
        if self.kind == "tuple":
            return self.named(*typed) if self.named else tuple(typed)
        array = np.array(typed)
        return array.view(WholeNumbers) if array.dtype.kind == "i" else array

    def encode(self, state: Any) -> list[float]:
        """The coordinates of a state."""
        listed = state.tolist() if isinstance(state, np.ndarray) else state
        sized = isinstance(listed, (tuple, list))
        items = [_scalar(item) for item in listed] if sized else [listed]
        if state is None or sized == (self.kind == "number") or len(items) != self.width:
            shape = "a number" if self.kind == "number" else f"a sequence of length {self.width}"
            raise WrongForm(f"step must return a state like start, {shape}, but returned {state!r}")
        if not all(map(is_number, items)):
            raise WrongForm(f"a state holds floats and integers up to 2**53, not {state!r}")
        return [float(item) for item in items]

    def normalize(self, state: Any) -> Any:
        """The clean form of what a step returned, such as a tuple for a list."""
        if self.kind == "object" or self._is_clean(state):
            return state
        if self._is_float_array(state):
            return state.copy()  # since the step may hand out one array again and again
        return self.decode(self.encode(state))

    @functools.cached_property
    def _item_types(self) -> tuple[type, ...]:
        kinds = (int if integer else float for integer in self.integer)
        return tuple(bool if k in self.boolean else kind for k, kind in enumerate(kinds))

    @functools.cached_property
    def _is_floats(self) -> bool:
        return self.kind == "array" and not any(self.integer)

    def _is_clean(self, state: Any) -> bool:
        """A quick test that passes most numbers and tuples, which cleaning would not change."""
        if self.kind == "number":
            is_clean_type = type(state) is self._item_types[0]
            return is_clean_type and abs(state) <= EXACT_INTEGERS
        return (
            self.kind == "tuple"
            and type(state) is (self.named or tuple)
            and tuple(map(type, state)) == self._item_types
            and max(map(abs, state)) <= EXACT_INTEGERS
        )

    def _is_float_array(self, state: Any) -> bool:
        """The same for arrays."""
        fits = type(state) is np.ndarray and state.shape == (self.width,) and state.dtype == float
        return fits and self._is_floats

    def own(self, start: Any) -> Any:
        """A copy of `start` that a step may change."""
        if self.kind != "object":
            return self.normalize(start)
        whole = isinstance(start, np.ndarray) and start.dtype.kind in "iu" and start.ndim == 1
        return start.astype(object) if whole else clone(start)


def _truth_values(items: Any) -> frozenset[int]:
    return frozenset(k for k, item in enumerate(items) if isinstance(item, bool | np.bool_))


def candidate_forms(example: Any) -> list[Form]:
    """The forms that a state like `example` may have, the fastest and safest first."""
    example = _scalar(example)
    if is_number(example):
        return [Form("number", (_is_integer(example),), boolean=_truth_values([example]))]
    is_vector = isinstance(example, np.ndarray) and example.ndim == 1
    flat = is_vector or isinstance(example, tuple | list)
    if not (flat and len(example) and all(map(is_number, example))):
        return [Form("object")]
    integer = tuple(map(_is_integer, example))
    if isinstance(example, tuple):
        if any(isinstance(item, np.bool_) for item in example):
            return [Form("object")]  # ``~`` negates these, but not the bools that `decode` makes
        named = type(example) if hasattr(example, "_fields") else None
        return [Form("tuple", integer, named, _truth_values(example))]
    if isinstance(example, np.ndarray) and example.dtype == bool:
        # As numbers these would not fail: ``~x`` and ``rates[x]`` would mean something else.
        return [Form("array", integer, boolean=_truth_values(example))]
    # Floats come first: they truncate nothing, and fail loudly if the step needs integers.
    forms = [Form("array", (False,) * len(example))]
    if all(integer):
        forms.append(Form("array", integer))
    if any(integer) or isinstance(example, list):
        forms.append(Form("object"))
    return forms
