"""Overflow probabilities of two exponential queues in series.

The queues are unbounded, so they are cut off at a capacity, and filling one counts as an overflow
too. That gives an upper bound, which falls to the answer as the capacity grows. Losing the arrivals
instead would fail for an overloaded first queue: left alone it may grow for ever, feeding the
second until that overflows, whereas any finite queue empties in the end.
"""

import math
import numbers
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from arrayrqmc.checks import SparseMatrix, positive_numbers

from ._hitting import hitting_probability

_FIRST_CAPACITY = 32
_TOLERANCE = 1e-11
_MOST_STATES = 150_000

_Counts = NDArray[np.intp]
_SCORES: dict[str, Callable[[_Counts, _Counts], _Counts]] = {
    "second": lambda first, second: second,
    "sum": np.add,
    "min": np.minimum,
}


class TandemChain(NamedTuple):
    """The jump chain, with each state's queue lengths and whether it is an overflow."""

    matrix: SparseMatrix
    first: _Counts
    second: _Counts
    full: NDArray[np.bool_]
    start: int  # The state (1, 0). The empty system is state 0.


def tandem_probability(
    *,
    arrival: float = 1.0,
    service1: float = 4.0,
    service2: float = 2.0,
    threshold: int = 30,
    target: Literal["second", "sum", "min"] = "second",
) -> float:
    """Return the probability that a queue length reaches `threshold` within a busy period.

    Customers arrive at the first queue, join the second once served, and then leave. The busy
    period starts with one customer, in the first queue, and ends when both queues are empty.

    Parameters
    ----------
    arrival : float
        Rate of the Poisson arrivals.
    service1, service2 : float
        Service rates of the two queues. Either may be the bottleneck, or be overloaded.
    threshold : int
        The length, with the customers in service, that counts as overflow.
    target : {"second", "sum", "min"}
        Whose length that is: the second queue's, both together, or the shorter queue's.

    Returns
    -------
    float
        The probability, with a relative error below 1e-11.

    Raises
    ------
    TypeError
        If `threshold` is not an integer.
    ValueError
        If a rate is not positive and finite, or `target` is unknown.
    RuntimeError
        If 150,000 states are too few, as when `arrival` is very close to `service1`.

    Examples
    --------
    >>> from arrayrqmc.theory import tandem_probability
    >>> print(f"{tandem_probability():.6e}")
    1.241763e-09
    """
    positive_numbers(arrival=arrival, service1=service1, service2=service2)
    if not isinstance(threshold, numbers.Integral):
        raise TypeError(f"threshold must be an integer, not {threshold!r}.")
    if target not in _SCORES:
        raise ValueError(f"target must be one of {', '.join(_SCORES)}, not {target!r}.")
    if threshold <= 0:
        return 1.0

    rates, top = (arrival, service1, service2), int(threshold)
    # The first queue's length counts in the other targets, so it needs room to reach `top`.
    capacity = _FIRST_CAPACITY if target == "second" else max(_FIRST_CAPACITY, top)
    previous = math.inf
    while capacity * top <= _MOST_STATES:
        chain = tandem_chain(rates, top, target, capacity)
        bound = float(hitting_probability(chain.matrix, chain.full, stop=[0])[chain.start])
        # The sum overflows before either queue can pass the capacity, so its bound is exact.
        if target == "sum" or previous - bound <= _TOLERANCE * bound:
            return bound
        capacity, previous = 2 * capacity, bound
    raise RuntimeError(
        f"The probability did not converge within {_MOST_STATES:,} states: threshold is too "
        "large, or arrival too close to a service rate."
    )


def tandem_chain(
    rates: tuple[float, float, float], threshold: int, target: str, capacity: int
) -> TandemChain:
    """Return the chain in which a queue that reaches `capacity` overflows too.

    An event that cannot happen is a move to the same state. That changes the times, but no
    hitting probability and no entrance distribution.
    """
    width = (capacity if target == "min" else threshold) + 1
    # Past the overflow nothing is needed, which leaves two strips along the axes at most.
    low, beyond = np.arange(threshold + 1), np.arange(threshold + 1, width)
    short_second = np.add.outer(np.arange(capacity + 1) * width, low)
    codes = np.union1d(short_second, np.add.outer(low * width, beyond))
    first, second = np.divmod(codes, width)
    full = (_SCORES[target](first, second) >= threshold) | (first == capacity)
    full |= second == width - 1

    arrive, transfer, depart = ~full, ~full & (first > 0), ~full & (second > 0)
    shifts = np.concatenate([arrive * width, transfer * (1 - width), depart * -1])
    sources = np.tile(np.arange(codes.size), 3)
    ends = np.searchsorted(codes, codes[sources] + shifts)
    chances = np.repeat(np.divide(rates, sum(rates)), codes.size)
    matrix = sparse.csr_array((chances, (sources, ends)), shape=(codes.size, codes.size))
    return TandemChain(matrix, first, second, full, int(np.searchsorted(codes, width)))
