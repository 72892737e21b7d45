"""The functions of a finite chain. They read its matrix from `params`, and so compile only once."""

from typing import Any, NamedTuple

import numpy as np

from arrayrqmc.checks import SparseMatrix, state_weights
from arrayrqmc.native import Floats, Integers


class MatrixParams(NamedTuple):
    """The rows of a transition matrix in compressed form, and two numbers for each state."""

    starts: Integers  # where each state's moves begin in `targets`
    targets: Integers
    cumulative: Floats  # probabilities, within each state's moves
    duration: Floats
    density: Floats


def matrix_params(matrix: SparseMatrix, duration: Floats) -> MatrixParams:
    # Each row is summed by itself: one running sum would round away the tiny probabilities.
    rows = np.split(matrix.data, matrix.indptr[1:-1])
    cumulative = np.concatenate([np.cumsum(row) for row in rows])
    starts = matrix.indptr.astype(np.int64)
    targets = matrix.indices.astype(np.int64)
    return MatrixParams(starts, targets, cumulative, duration, np.ones(len(rows)))


def matrix_step(x: int, u: float, params: MatrixParams) -> int:
    """Invert the distribution of row `x`, by bisection."""
    low, high = params.starts[x], params.starts[x + 1] - 1
    while low < high:
        middle = (low + high) // 2
        if params.cumulative[middle] <= u:
            low = middle + 1
        else:
            high = middle
    return int(params.targets[low])


def tabled_duration(x: int, params: MatrixParams) -> float:
    return float(params.duration[x])


def tabled_density(x: int, params: MatrixParams) -> float:
    return float(params.density[x])


def by_state(name: str, values: Any, size: int) -> Floats:
    """One finite number for each state, none of them negative, from an array or a function."""
    listed = [values(x) for x in range(size)] if callable(values) else values
    return state_weights(name, listed, size)
