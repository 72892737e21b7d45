"""The M/M/1 queue."""

import functools
import math

from arrayrqmc import Chain, expon_ppf
from arrayrqmc.checks import positive_numbers, whole_number
from arrayrqmc.models.ready import ReadyExpectation, ReadySteadyState
from arrayrqmc.native.arrays import Floats
from arrayrqmc.theory.expectations import mm1_mean_wait

_Params = tuple[float, float, float]  # the mean service and interarrival times, and a weight


def _next_wait(wait: float, u: Floats, params: _Params) -> float:
    """Lindley's recursion. It increases with both uniforms."""
    service = params[0] * float(expon_ppf(u[0]))
    gap = params[1] * float(expon_ppf(1 - u[1]))
    return max(0.0, wait + service - gap)


def _share(wait: float, params: _Params) -> float:
    return wait * params[2]


def mm1_wait(
    *, arrival: float = 1.0, service: float = 2.0, customers: int = 100
) -> ReadyExpectation:
    """The mean wait before service of the first customers of an M/M/1 queue that starts empty.

    The state is the wait of the latest customer, which follows Lindley's recursion.

    Parameters
    ----------
    arrival, service : float, optional
        The rates of arrival and of service.
    customers : int, optional
        The number of customers whose waits are averaged. The first does not wait.

    Returns
    -------
    Expectation
        The average wait, with its mean as `exact`.

    Examples
    --------
    The first customer does not wait, and the second waits 1/6 on average:

    >>> import arrayrqmc as aq
    >>> round(aq.models.mm1_wait(customers=2).exact, 4)
    0.0833
    """
    arrival, service = positive_numbers(arrival=arrival, service=service)
    customers = whole_number("customers", customers)
    return ReadyExpectation(
        Chain(_next_wait, 0.0, uniforms=2, params=(1 / service, 1 / arrival, 1 / customers)),
        cost=_share,
        horizon=customers - 1,
        _solve=functools.partial(mm1_mean_wait, arrival, service, customers),
    )


_TailParams = tuple[float, float, float]  # the mean interarrival time, the level and the decay


def _next_standard_wait(wait: float, u: Floats, params: _TailParams) -> float:
    return max(0.0, wait + float(expon_ppf(u[0])) - params[0] * float(expon_ppf(1 - u[1])))


def _is_long(wait: float, params: _TailParams) -> float:
    return 1.0 if wait >= params[1] else 0.0


def _exponential(wait: float, params: _TailParams) -> float:
    return math.exp(params[2] * min(wait, params[1]))


def waiting_time_tail(*, load: float = 0.75, probability: float = 1e-6) -> ReadySteadyState:
    """The long-run fraction of the customers of an M/M/1 queue who wait for a time v or longer.

    Services have rate 1 and arrivals have rate `load`, so the fraction is
    ``load * exp(-(1 - load) * v)``. The state is the wait of the latest customer, and a cycle ends
    when a customer does not wait.

    Parameters
    ----------
    load : float, optional
        The rate of arrivals, which must be below 1.
    probability : float, optional
        The answer that the problem is to have, from which v is set. It must be below `load`.

    Returns
    -------
    SteadyState
        The problem, with `probability` as `exact`.

    Notes
    -----
    ``guides["exponential"]`` is the density ``exp((1 - load) * min(wait, v))`` for `Branching`,
    from Theorem 5 of Melas, "On the mathematical theory of splitting and Russian roulette
    techniques". The theorem promises its gain only for a load above 1/2.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> problem = aq.models.waiting_time_tail(probability=1e-4)
    >>> problem.exact, list(problem.guides)
    (0.0001, ['exponential'])
    """
    load, probability = positive_numbers(load=load, probability=probability)
    if load >= 1:
        raise ValueError(f"load must be below 1, or the queue has no steady state; it is {load}")
    if probability >= load:
        raise ValueError(f"probability must be below load, {load}, the share who wait at all")
    level = (math.log(load) - math.log(probability)) / (1 - load)
    return ReadySteadyState(
        Chain(_next_standard_wait, 0.0, uniforms=2, params=(1 / load, level, 1 - load)),
        _is_long,
        _solve=functools.partial(float, probability),
        guides={"exponential": _exponential},
    )
