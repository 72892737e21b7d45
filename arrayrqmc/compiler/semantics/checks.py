"""The conditions under which a compiled operation gives Python's result.

Each is a few instructions with no branch, so that the loop over the chains still vectorizes.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types

from arrayrqmc.native import internals
from arrayrqmc.native.arrays import EXACT_INTEGERS
from arrayrqmc.native.kernels import intrinsic

F = TypeVar("F", bound=Callable[..., Any])

_EXACT = float(EXACT_INTEGERS)
_HALF_RANGE = 2**62  # a sum of two integers below it cannot wrap
_CANCELLATION = 2.0**-10  # a difference of rounded integers may lose this much of its precision
_NEAR_TIE = 1e-3  # far more than the rounding error of a scaled value below `_FEW_DIGITS`
_FEW_DIGITS = 2.0**40


class NeedsPython(Exception):
    """Compiled code cannot be sure of Python's result here."""


class NumPyOverflow(Exception):
    """An integer wraps around in NumPy too, so Python has no better result to give."""


@functools.lru_cache(maxsize=4096)
def requirement(error: type[Exception], message: str) -> Any:
    """A compiled function of one truth value, which raises ``error(message)`` if it is false."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        with internals.cgutils.if_unlikely(builder, builder.not_(values[0])):
            context.call_conv.return_user_exc(builder, error, (message,))

    return intrinsic(lambda typing_context, condition: (types.none(types.boolean), emit))


def _check(function: F) -> F:
    options = {**internals.NO_C_WRAPPER, **internals.NO_PYTHON_WRAPPER}
    return cast(F, numba.njit(forceinline=True, error_model="numpy", **options)(function))


def integer_limit(bits: int) -> float:
    """The magnitude that a signed integer stays below, with room for a float's rounding."""
    return 2.0 ** (bits - 1) * (1 - 2.0**-40)


@_check
def can_add(a: int, b: int) -> bool:
    return (a > -_HALF_RANGE) & (a < _HALF_RANGE) & (b > -_HALF_RANGE) & (b < _HALF_RANGE)


@_check
def magnitude(number: float) -> float:
    return abs(1.0 * number)


@_check
def largest_magnitude(array: Any) -> float:
    largest = 0.0
    for number in array.flat:
        largest = max(largest, abs(1.0 * number))
    return largest


@_check
def is_shift(count: int) -> bool:
    return (count >= 0) & (count < 64)


@_check
def is_exact(number: float) -> bool:
    return abs(number) < _EXACT


@_check
def is_finite(result: float) -> bool:
    return abs(result) < math.inf


@_check
def is_in_domain(result: float, argument: float) -> bool:
    """Python raises where C gives NaN, or makes an infinity of a finite argument."""
    return (abs(result) < math.inf) | ((abs(result) == math.inf) & (abs(argument) == math.inf))


@_check
def is_number(number: float) -> bool:
    return number == number


@_check
def keeps_digits(result: float, a: float, b: float) -> bool:
    """Whether a sum or difference of integers, taken in floats, is exact or right to rounding."""
    size = abs(a) + abs(b)
    return (size < _EXACT) | ((abs(result) > _CANCELLATION * size) & (size < math.inf))


@_check
def rounds_alike(number: float, digits: int) -> bool:
    """Python rounds a float's exact decimal expansion, and numba the float times 10**digits."""
    scaled = abs(number) * 10.0**digits
    return (abs(scaled - np.floor(scaled) - 0.5) > _NEAR_TIE) & (scaled < _FEW_DIGITS)  # type: ignore[no-any-return]


@_check
def _span(array: Any) -> tuple[int, int]:
    """The first byte of an array, and the one after its last."""
    first = last = np.int64(array.ctypes.data)
    for axis in range(array.ndim):
        reach = (array.shape[axis] - 1) * array.strides[axis]
        first, last = first + min(reach, 0), last + max(reach, 0)
    return int(first), int(last + array.itemsize)


@_check
def apart_from(target: Any, source: Any) -> Any:
    """`source`, copied if updating `target` in place could change it. NumPy does the same."""
    (low, high), (first, end) = _span(target), _span(source)
    return source.copy() if first < high and low < end else source
