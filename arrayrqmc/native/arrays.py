"""Names for array types, and the allocation of row tables."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Words = NDArray[np.uint64]
Indices = NDArray[np.uint32]  # unsigned, so that numba omits its test for negative indices
Flags = NDArray[np.uint8]
AnyArray = NDArray[Any]


def table(rows: int, columns: int) -> Floats:
    """A zeroed table with `columns` columns and room after them for a whole vector.

    Rows start on cache lines. An odd number of lines a row keeps
    the rows from competing for the same cache sets.
    """
    columns = ((max(columns, 16) + 16 + 7) // 8 | 1) * 8
    flat = np.zeros(rows * columns + 8)
    skip = -flat.ctypes.data % 64 // 8
    return flat[skip : skip + rows * columns].reshape(rows, columns)


def indices(size: int) -> Indices:
    """A zeroed buffer of indices."""
    return np.zeros(size, np.uint32)
