"""Names for array types, and the allocation and joining of row tables."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Words = NDArray[np.uint64]
Indices = NDArray[np.uint32]  # unsigned, so that numba omits its test for negative indices
Flags = NDArray[np.uint8]
AnyArray = NDArray[Any]
Arrays = TypeVar("Arrays", bound=tuple[Any, ...])


EXACT_INTEGERS = 2**53  # floats hold every integer up to this
_LINE = 8  # floats in a cache line of 64 bytes
_BLOCK = 16  # the most elements that a kernel writes at once, perhaps past the last that counts


def padded_table(rows: int, columns: int) -> Floats:
    """A zeroed table with `columns` columns, and room after them for a whole block.

    Rows start on cache lines. An odd number of lines in each row keeps the rows from competing
    for the same cache sets.
    """
    lines = math.ceil((max(columns, _BLOCK) + _BLOCK) / _LINE) | 1
    size = rows * lines * _LINE
    flat = np.zeros(size + _LINE)
    skip = -(flat.ctypes.data // flat.itemsize) % _LINE
    return flat[skip : skip + size].reshape(rows, lines * _LINE)


def zero_indices(size: int) -> Indices:
    return np.zeros(size, np.uint32)


def join(parts: Sequence[Arrays]) -> Arrays:
    """Named tuples of arrays, as one whose arrays are theirs side by side."""
    columns = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
    return parts[0] if len(parts) == 1 else type(parts[0])(*columns)
