"""Checks on the arguments of the exact solvers."""

import math
import operator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

Floats: TypeAlias = NDArray[np.float64]
MatrixLike: TypeAlias = "ArrayLike | sparse.sparray[Any, Any] | sparse.spmatrix[Any]"
SparseMatrix: TypeAlias = "sparse.csr_array[np.float64, tuple[int, int]]"

# Room for the rounding of computed probabilities, but not for 1/3 typed as 0.333333.
_ROW_SUM_TOLERANCE = 1e-10


def transition_matrix(matrix: MatrixLike) -> SparseMatrix:
    """Return a checked copy of `matrix` whose stored entries are exactly the possible moves."""
    given: Any = matrix if sparse.issparse(matrix) else np.asarray(matrix)
    if given.dtype.kind not in "biufO":
        raise ValueError(f"matrix must hold real numbers, not {given.dtype}.")
    if given.ndim != 2 or given.shape[0] != given.shape[1] or given.shape[0] == 0:
        raise ValueError(f"matrix must be square, one row a state; its shape is {given.shape}.")

    checked: SparseMatrix = sparse.csr_array(given.astype(np.float64))
    checked.sum_duplicates()
    checked.eliminate_zeros()

    invalid = np.flatnonzero(~(checked.data > 0))  # Negated, so that NaN is caught too.
    if invalid.size:
        entry = invalid[0]
        row = np.searchsorted(checked.indptr, entry, side="right") - 1
        raise ValueError(
            f"row {row} of matrix has {checked.data[entry]} in column {checked.indices[entry]}, "
            "which is not a probability."
        )
    sums: NDArray[np.float64] = checked.sum(axis=1)
    unbalanced = np.flatnonzero(np.abs(sums - 1) > _ROW_SUM_TOLERANCE)
    if unbalanced.size:
        row = unbalanced[0]
        raise ValueError(f"row {row} of matrix sums to {sums[row]}, not 1.")
    return checked


def check_irreducible(chain: SparseMatrix) -> None:
    """Raise, naming a pair of states, unless each state of a checked matrix leads to all others."""
    for graph, message in (
        (chain, "state {} cannot be reached from state 0"),
        (chain.T, "state 0 cannot be reached from state {}"),
    ):
        missed = np.ones(chain.shape[0], dtype=np.bool_)
        missed[breadth_first_order(graph, 0, return_predecessors=False)] = False
        if missed.any():
            raise ValueError(f"the chain is reducible: {message.format(missed.argmax())}.")


def state_index(name: str, state: int, size: int) -> int:
    """Return `state` as an int, if it is one of `size` states."""
    index = operator.index(state)
    if not 0 <= index < size:
        raise ValueError(f"{name} is state {index}, but there are only {size} states.")
    return index


def state_weights(name: str, values: ArrayLike, size: int) -> NDArray[np.float64]:
    """Return `values`, a finite number of at least 0 for each of `size` states, as a new array."""
    given = np.array(values, dtype=np.float64)
    if given.shape != (size,):
        raise ValueError(f"{name} must have one value a state, shape ({size},), not {given.shape}.")
    invalid = ~(np.isfinite(given) & (given >= 0))
    if invalid.any():
        state = invalid.argmax()
        raise ValueError(
            f"{name} is {given[state]} in state {state}; it must be finite and not negative."
        )
    return given


def state_mask(name: str, states: ArrayLike, size: int) -> NDArray[np.bool_]:
    """Return `states`, a boolean mask or indices among `size` states, as a new mask."""
    given = np.asarray(states)
    if given.dtype == np.bool_:
        if given.shape != (size,):
            raise ValueError(f"{name} as a mask must have shape ({size},), not {given.shape}.")
        return given.copy()
    # NumPy gives an empty list a float type.
    if given.ndim > 1 or (given.size and given.dtype.kind not in "iu"):
        raise ValueError(f"{name} must be a boolean mask or a flat list of integer indices.")
    outside = given[(given < -size) | (given >= size)]
    if outside.size:
        raise ValueError(f"{name} names state {outside[0]}, but there are only {size} states.")
    mask = np.zeros(size, dtype=np.bool_)
    mask[given.astype(np.intp)] = True
    return mask


def state_values(name: str, values: ArrayLike, size: int) -> NDArray[np.float64]:
    """Return `values`, one number or one for each of `size` states, as a new array."""
    given = np.asarray(values, dtype=np.float64)
    if given.shape not in ((), (size,)):
        raise ValueError(f"{name} must have one value a state, shape ({size},), not {given.shape}.")
    if np.isnan(given).any():
        raise ValueError(f"{name} must not be NaN.")
    return np.full(size, given)


def stage_probabilities(probabilities: ArrayLike) -> NDArray[np.float64]:
    """Return the chances of passing each stage, checked."""
    given = np.array(probabilities, dtype=np.float64)
    if given.ndim != 1 or not given.size or not np.all((given > 0) & (given <= 1)):
        raise ValueError(
            f"probabilities must list one number in (0, 1] for each stage, not {given.tolist()}."
        )
    return given


def positive_values(name: str, values: ArrayLike, count: int, each: str) -> NDArray[np.float64]:
    """Return `values`, one positive number or `count` of them, as an array of that length."""
    given = np.asarray(values, dtype=np.float64)
    if given.shape not in ((), (count,)):
        raise ValueError(f"{name} must be one number, or {count}: one for each {each}.")
    if not np.all((given > 0) & np.isfinite(given)):
        raise ValueError(f"{name} must be positive and finite, not {given.tolist()}.")
    return np.full(count, given)


def require_finite(**values: float) -> None:
    """Raise, naming the argument, unless every value is finite."""
    for name, value in values.items():
        if not math.isfinite(value):
            raise ValueError(f"{name} must be finite, not {value}.")


def require_positive(**values: float) -> None:
    """Raise, naming the argument, unless every value is positive and finite."""
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise ValueError(f"{name} must be positive and finite, not {value}.")
