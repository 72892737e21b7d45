"""The checks of arguments, for every layer.

A check returns its argument in a clean form, or raises an error that names it. Those of single
values come first, and then those of a finite chain's matrix and of arrays over its states.
"""

import difflib
import importlib
import inspect
import math
import numbers
import operator
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:  # it loads slowly, and most problems have no matrix
    from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]
MatrixLike: TypeAlias = "ArrayLike | sparse.sparray[Any, Any] | sparse.spmatrix[Any]"
SparseMatrix: TypeAlias = "sparse.csr_array[np.float64, tuple[int, int]]"

# Room for the rounding of computed probabilities, but not for 1/3 typed as 0.333333.
_ROW_SUM_TOLERANCE = 1e-10


def _number(name: str, value: Any, kind: str) -> Any:
    number = value.item() if getattr(value, "ndim", None) == 0 else value
    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        raise TypeError(f"{name} must be {kind}, not {value!r}")
    return number


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Return `value` as an int. Floats such as ``1e4`` pass if they are whole."""
    number = _number(name, value, "a whole number")
    if not least <= number < math.inf or number != int(number):
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(number)


def real_number(name: str, value: object, above: float = -math.inf) -> float:
    """Return `value` as a finite float greater than `above`."""
    number = float(_number(name, value, "a number"))
    if not above < number < math.inf:
        bound = f" above {above:g}" if above > -math.inf else ""
        raise ValueError(f"{name} must be a finite number{bound}, not {value!r}")
    return number


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    """Return the choice that `value` spells, in any case and with ``_`` for ``-``."""
    spellings = {choice.lower().replace("_", "-"): choice for choice in choices}
    listed = ", ".join(spellings.values())
    if not isinstance(value, str):
        raise TypeError(f"{name} must be one of {listed}, not {value!r}")
    spelling = value.strip().lower().replace("_", "-")
    if spelling in spellings:
        return spellings[spelling]
    nearest = [repr(spellings[near]) for near in difflib.get_close_matches(spelling, spellings)]
    hint = f"did you mean {' or '.join(nearest)}? " if nearest else ""
    raise ValueError(f"unknown {name} {value!r}; {hint}(choose from {listed})")


def check_function(name: str, value: object, optional: bool = True) -> None:
    """Raise `TypeError` unless `value` is callable, or is an `optional` None."""
    if not callable(value) and not (optional and value is None):
        raise TypeError(f"{name} must be a function of the state, not {value!r}")


def positive_numbers(**values: object) -> list[float]:
    """The keyword arguments in order, each checked to be a positive number."""
    return [real_number(name, value, above=0) for name, value in values.items()]


def increasing_levels(levels: Any) -> Floats:
    """Return `levels`, which must be finite and strictly increasing, as a new array."""
    given = np.array(levels, np.float64)
    if given.ndim != 1 or not np.isfinite(given).all() or (np.diff(given) <= 0).any():
        raise ValueError(f"levels must be finite and strictly increasing, not {given.tolist()}")
    return given


def import_extra(module: str, extra: str) -> Any:
    """Import a module that only one of the package's extras installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, from the extra arrayrqmc[{extra}]; "
            f"in a clone, run pip install '.[{extra}]'"
        ) from error


def set_fields(owner: object, **fields: object) -> None:
    """Store the clean form of a frozen dataclass's arguments."""
    for name, value in fields.items():
        object.__setattr__(owner, name, value)


def transition_matrix(matrix: MatrixLike) -> SparseMatrix:
    """Return a checked copy of `matrix` whose stored entries are exactly the possible moves."""
    from scipy import sparse

    given: Any = matrix if sparse.issparse(matrix) else np.asarray(matrix)
    if given.dtype.kind not in "biufO":
        raise ValueError(f"matrix must hold real numbers, not {given.dtype}")
    if given.ndim != 2 or given.shape[0] != given.shape[1] or given.shape[0] == 0:
        raise ValueError(f"matrix must be square, one row a state; its shape is {given.shape}")

    checked: SparseMatrix = sparse.csr_array(given.astype(np.float64))
    checked.sum_duplicates()
    checked.eliminate_zeros()

    invalid = np.flatnonzero(~(checked.data > 0))  # Negated, so that NaN is caught too.
    if invalid.size:
        entry = invalid[0]
        row = np.searchsorted(checked.indptr, entry, side="right") - 1
        raise ValueError(
            f"row {row} of matrix has {checked.data[entry]} in column {checked.indices[entry]}, "
            "which is not a probability"
        )
    sums: Floats = checked.sum(axis=1)
    unbalanced = np.flatnonzero(np.abs(sums - 1) > _ROW_SUM_TOLERANCE)
    if unbalanced.size:
        row = unbalanced[0]
        raise ValueError(f"row {row} of matrix sums to {sums[row]}, not 1")
    return checked


def check_irreducible(chain: SparseMatrix) -> None:
    """Raise, naming a pair of states, unless each state of a checked matrix leads to all others."""
    from scipy.sparse.csgraph import breadth_first_order

    for graph, message in (
        (chain, "state {} cannot be reached from state 0"),
        (chain.T, "state 0 cannot be reached from state {}"),
    ):
        missed = np.ones(chain.shape[0], dtype=np.bool_)
        missed[breadth_first_order(graph, 0, return_predecessors=False)] = False
        if missed.any():
            raise ValueError(f"the chain is reducible: {message.format(missed.argmax())}")


def state_index(name: str, state: int, size: int) -> int:
    """Return `state` as an int, if it is one of `size` states."""
    index = operator.index(state)
    if not 0 <= index < size:
        raise ValueError(f"{name} is state {index}, but there are only {size} states")
    return index


def state_weights(name: str, values: ArrayLike, size: int) -> Floats:
    """Return `values`, a finite number of at least 0 for each of `size` states, as a new array."""
    given = np.array(values, dtype=np.float64)
    if given.shape != (size,):
        raise ValueError(f"{name} must have one value a state, shape ({size},), not {given.shape}")
    invalid = ~(np.isfinite(given) & (given >= 0))
    if invalid.any():
        state = invalid.argmax()
        raise ValueError(
            f"{name} is {given[state]} in state {state}; it must be finite and not negative"
        )
    return given


def state_mask(name: str, states: ArrayLike, size: int) -> NDArray[np.bool_]:
    """Return `states`, a boolean mask or indices among `size` states, as a new mask."""
    given = np.asarray(states)
    if given.dtype == np.bool_:
        if given.shape != (size,):
            raise ValueError(f"{name} as a mask must have shape ({size},), not {given.shape}")
        return given.copy()
    # NumPy gives an empty list a float type.
    if given.ndim > 1 or (given.size and given.dtype.kind not in "iu"):
        raise ValueError(f"{name} must be a boolean mask or a flat list of integer indices")
    outside = given[(given < -size) | (given >= size)]
    if outside.size:
        raise ValueError(f"{name} names state {outside[0]}, but there are only {size} states")
    mask = np.zeros(size, dtype=np.bool_)
    mask[given.astype(np.intp)] = True
    return mask


def state_values(name: str, values: ArrayLike, size: int) -> Floats:
    """Return `values`, one number or one for each of `size` states, as a new array."""
    given = np.asarray(values, dtype=np.float64)
    if given.shape not in ((), (size,)):
        raise ValueError(f"{name} must have one value a state, shape ({size},), not {given.shape}")
    if np.isnan(given).any():
        raise ValueError(f"{name} must not be NaN")
    return np.full(size, given)


def stage_probabilities(probabilities: ArrayLike) -> Floats:
    """Return the chances of passing each stage, checked."""
    given = np.array(probabilities, dtype=np.float64)
    if given.ndim != 1 or not given.size or not np.all((given > 0) & (given <= 1)):
        raise ValueError(
            f"probabilities must list one number in (0, 1] for each stage, not {given.tolist()}"
        )
    return given


def positive_values(name: str, values: ArrayLike, count: int, each: str) -> Floats:
    """Return `values`, one positive number or `count` of them, as an array of that length."""
    given = np.asarray(values, dtype=np.float64)
    if given.shape not in ((), (count,)):
        raise ValueError(f"{name} must be one number, or {count}: one for each {each}")
    if not np.all((given > 0) & np.isfinite(given)):
        raise ValueError(f"{name} must be positive and finite, not {given.tolist()}")
    return np.full(count, given)


def tuple_like(original: Any, items: Iterable[Any]) -> tuple[Any, ...]:
    """A tuple of `items`, of the class of `original` if that is a named tuple."""
    return type(original)(*items) if hasattr(original, "_fields") else tuple(items)


def required_arguments(function: Any) -> list[str]:
    """The positional parameters that have no default."""
    return [
        parameter.name
        for parameter in inspect.signature(function).parameters.values()
        if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
        and parameter.default is parameter.empty
    ]
