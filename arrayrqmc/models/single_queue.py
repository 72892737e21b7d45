"""The M/M/1 queue."""

import functools

from arrayrqmc import Chain, expon_ppf
from arrayrqmc.errors import positive_numbers, whole_number
from arrayrqmc.models.ready import ReadyExpectation
from arrayrqmc.native.arrays import Floats
from arrayrqmc.theory.expectations import mm1_mean_wait

_Params = tuple[float, float, float]  # the mean service and interarrival times, and a weight


def _next_wait(wait: float, u: Floats, params: _Params) -> float:
    """Lindley's recursion. It increases with both uniforms."""
    return max(
        0.0, wait + params[0] * float(expon_ppf(u[0])) - params[1] * float(expon_ppf(1 - u[1]))
    )


def _share(wait: float, params: _Params) -> float:
    return wait * params[2]


def mm1_wait(
    *, arrival: float = 1.0, service: float = 2.0, customers: int = 100
) -> ReadyExpectation:
    """The mean wait in line of the first `customers` of a queue that starts empty.

    `arrival` and `service` are rates. The state is the latest customer's wait.
    """
    arrival, service = positive_numbers(arrival=arrival, service=service)
    customers = whole_number("customers", customers)
    return ReadyExpectation(
        Chain(_next_wait, 0.0, uniforms=2, params=(1 / service, 1 / arrival, 1 / customers)),
        cost=_share,
        horizon=customers - 1,
        _solve=functools.partial(mm1_mean_wait, arrival, service, customers),
    )
