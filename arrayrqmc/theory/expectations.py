"""Exact values of the ready expectations."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import NDArray
from scipy.special import ndtr

_Floats = NDArray[np.float64]
_Function = Callable[[_Floats], _Floats]


def asian_call_price(
    spot: float, strike: float, rate: float, sigma: float, first: float, gap: float, dates: int
) -> float:
    """The price of a call on the mean of `dates` prices, `gap` years apart from time `first`.

    The sum of the prices is the first one times 1 + R2 (1 + R3 (1 + ...)), with independent
    returns R. Given that factor, the price is Black and Scholes's. The returns are then
    integrated out one at a time, on a Chebyshev interpolant in the factor's logarithm.
    """
    drift, spread = (rate - sigma**2 / 2) * gap, sigma * math.sqrt(gap)
    nodes, weights = hermegauss(24)
    moves, weights = drift + spread * nodes, weights / weights.sum()

    def given_factor(log_factor: _Floats) -> _Floats:
        forward = spot * np.exp(rate * first + log_factor) / dates
        width = sigma * math.sqrt(first)
        upper = np.log(forward / strike) / width + width / 2
        price: _Floats = forward * ndtr(upper) - strike * ndtr(upper - width)
        return price

    def one_return_earlier(y: _Floats, later: _Function, top: float) -> _Floats:
        return np.asarray(later(np.minimum(np.logaddexp(0, y[:, None] + moves), top)) @ weights)

    value: _Function = given_factor
    top = math.inf
    for left in range(dates - 1, 0, -1):
        reach = math.log(left) + left * abs(drift) + 10 * spread * math.sqrt(left)
        value = Chebyshev.interpolate(one_return_earlier, 400, [0, reach], (value, top))
        top = reach
    return math.exp(-rate * (first + gap * (dates - 1))) * float(value(np.zeros(1))[0])


def mm1_mean_wait(arrival: float, service: float, customers: int) -> float:
    """The mean wait in line of the first `customers` of an M/M/1 queue that starts empty."""
    leaves = service / (arrival + service)  # the chance that a service ends before an arrival
    found, total = np.zeros(customers + 1), 0.0  # how many customers an arrival finds
    found[0] = 1.0
    for _ in range(customers - 1):
        present, found = np.roll(found, 1), np.zeros_like(found)
        passing = 0.0
        for count in range(customers, 0, -1):
            passing = passing * leaves + present[count]
            found[count] = passing * (1 - leaves)
        found[0] = passing * leaves
        total += float(found @ np.arange(customers + 1)) / service
    return total / customers
