"""Overflow probability of the second of two exponential queues in series.

The first queue is unbounded, so it is cut off at a capacity, and filling it counts as an overflow
too. That gives an upper bound, which falls to the answer as the capacity grows. Losing the arrivals
instead would fail for an overloaded first queue: left alone it may grow for ever, feeding the
second until that overflows, whereas any finite queue empties in the end.
"""

import math
import numbers

import numpy as np
from scipy import sparse

from ._hitting import hitting_probability
from ._validation import require_positive

_FIRST_CAPACITY = 32
_TOLERANCE = 1e-11
_MOST_STATES = 150_000


def tandem_probability(
    *, arrival: float = 1.0, service1: float = 4.0, service2: float = 2.0, threshold: int = 30
) -> float:
    """Return the probability that the second queue reaches `threshold` within a busy period.

    Customers arrive at the first queue, join the second once served, and then leave. The busy
    period starts with one customer, in the first queue, and ends when both queues are empty.

    Parameters
    ----------
    arrival : float
        Rate of the Poisson arrivals.
    service1, service2 : float
        Service rates of the two queues. Either may be the bottleneck, or be overloaded.
    threshold : int
        Length of the second queue, with the customer in service, that counts as overflow.

    Returns
    -------
    float
        The probability, with a relative error below 1e-11.

    Raises
    ------
    TypeError
        If `threshold` is not an integer.
    ValueError
        If a rate is not positive and finite.
    RuntimeError
        If 150,000 states are too few, as when `arrival` is very close to `service1`.

    Examples
    --------
    >>> print(f"{tandem_probability():.6e}")
    1.241763e-09
    """
    require_positive(arrival=arrival, service1=service1, service2=service2)
    if not isinstance(threshold, numbers.Integral):
        raise TypeError(f"threshold must be an integer, not {threshold!r}.")
    if threshold <= 0:
        return 1.0

    capacity, previous = _FIRST_CAPACITY, math.inf
    while capacity * int(threshold) <= _MOST_STATES:
        bound = _upper_bound((arrival, service1, service2), capacity, int(threshold))
        if previous - bound <= _TOLERANCE * bound:
            return bound
        capacity, previous = 2 * capacity, bound
    raise RuntimeError(
        f"The probability did not converge within {_MOST_STATES:,} states: threshold is too "
        "large, or arrival too close to service1."
    )


def _upper_bound(rates: tuple[float, float, float], capacity: int, threshold: int) -> float:
    """Return the probability that either queue fills before both are empty, from (1, 0)."""
    width = threshold + 1
    states = np.arange((capacity + 1) * width)
    first, second = np.divmod(states, width)
    # An event that cannot happen is a move to the same state, which changes no hitting probability.
    ends = [
        np.where(first < capacity, states + width, states),
        np.where((first > 0) & (second < threshold), states - width + 1, states),
        np.where(second > 0, states - 1, states),
    ]
    chances = np.repeat(np.divide(rates, sum(rates)), states.size)
    matrix = sparse.coo_array(
        (chances, (np.tile(states, 3), np.concatenate(ends))), shape=(states.size, states.size)
    )
    full = (first == capacity) | (second == threshold)
    return float(hitting_probability(matrix, target=full, stop=[0])[width])
