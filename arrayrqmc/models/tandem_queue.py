"""Two exponential queues in series, observed at each arrival and departure."""

import functools
import math
from typing import Literal, NamedTuple, cast, get_args

from arrayrqmc import Chain, theory
from arrayrqmc.checks import one_of, real_number, whole_number
from arrayrqmc.models.ready import ReadyEvent, at_count
from arrayrqmc.problems.chain import Function

_State = tuple[int, int]
_Target = Literal["second", "sum", "min"]

_CHANGES = (0, -1), (1, 0), (-1, 1)  # a departure, an arrival, and a move to the second queue


class _Params(NamedTuple):
    arrival: float
    service1: float
    service2: float
    top: int
    share: float  # the first queue's part in how unlikely two equal queues are


def _rates(x: _State, params: _Params) -> tuple[float, float, float]:
    return params.service2 * (x[1] > 0), params.arrival, params.service1 * (x[0] > 0)


def _empty(x: _State) -> bool:
    return x[0] + x[1] == 0


def _second(x: _State) -> int:
    return x[1]


def _total(x: _State) -> int:
    return x[0] + x[1]


def _shorter(x: _State) -> int:
    return min(x[0], x[1])


def _nearness(x: _State, params: _Params) -> float:
    fewest_steps = (params.top - x[1]) + max(0, params.top - x[0] - x[1])
    return params.top - 0.5 * fewest_steps


def _interpolated(x: _State, params: _Params) -> float:
    total, top = x[0] + x[1], params.top
    return total if total < top else top - (top - x[1]) / (x[0] + 1)


def _as_printed(x: _State, params: _Params) -> float:
    return x[1] + min(x[0], params.top - x[1] - 1) * (1 - x[1] / params.top)


def _toward_corner(x: _State, params: _Params) -> float:
    # Customers only move forward, so a surplus helps in the first queue but not in the second.
    first, second = x[0], min(x[1], params.top)
    rarity = params.share * first + (1 - params.share) * second
    return min(rarity, 0.5 * (first + second), float(params.top))


def _first_share(arrival: float, service1: float, service2: float) -> float:
    """A stable queue's stationary law falls by a factor service / arrival with each customer."""
    first, second = (max(0.0, math.log(service / arrival)) for service in (service1, service2))
    return first / (first + second) if first and second else 0.5


def _guides(target: str) -> dict[str, Function]:
    if target == "sum":
        return {"h1": _total, "h2": _total}
    if target == "min":
        return {"h1": _shorter, "h2": _toward_corner}
    return {"h1": _second, "h2": _nearness, "h3": _interpolated, "h3-printed": _as_printed}


def tandem(
    *,
    arrival: float = 1.0,
    service1: float = 4.0,
    service2: float = 2.0,
    threshold: int = 30,
    target: _Target = "second",
) -> ReadyEvent:
    """The event that two queues in series overflow before the system is next empty.

    The state (x1, x2) holds the two queue lengths. It starts from (1, 0), and changes in continuous
    time. The defaults are those of Demers, L'Ecuyer and Tuffin.

    Parameters
    ----------
    arrival, service1, service2 : float, optional
        The rates of arrival, and of service at each queue.
    threshold : int, optional
        The length L that counts as an overflow.
    target : {"second", "sum", "min"}, optional
        The score that must reach L: x2, x1 + x2, or the smaller of x1 and x2.

    Returns
    -------
    RareEvent
        The event, with its probability as `exact` and importance functions as `guides`.

    Notes
    -----
    The `guides` all run from 0 to L. ``"h1"`` is always the score, and ``"h2"`` is a good choice.

    For the target ``"second"``:

    - ``"h2"`` is L minus half of the least number of steps to an overflow.
    - ``"h3"`` is x1 + x2 below L, and L - (L - x2) / (x1 + 1) from there on. This is the function
      that L'Ecuyer, Le Gland, Lezaud and Tuffin describe in "Splitting techniques".
    - ``"h3-printed"`` is x2 + min(x1, L - x2 - 1) (1 - x2 / L), the formula printed there.

    For ``"sum"`` the score is already good, and ``"h2"`` is the same function.

    For ``"min"`` the score is very poor, since the first queue has to fill well past L while the
    second is still short. With y = min(x2, L), ``"h2"`` is the least of L, (x1 + y) / 2, and the
    mean of x1 and y weighted by log(service / arrival) of each queue. That mean is an affine
    subsolution in the sense of Dean and Dupuis. The term before it holds back states that have
    too few customers in all.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem()
    >>> print(f"{event.exact:.3e}")
    1.242e-09
    >>> list(event.guides)
    ['h1', 'h2', 'h3', 'h3-printed']
    """
    given = {"arrival": arrival, "service1": service1, "service2": service2}
    rates = {name: real_number(name, rate, above=0) for name, rate in given.items()}
    top = whole_number("threshold", threshold)
    target = cast(_Target, one_of("target", target, get_args(_Target)))
    guides = _guides(target)
    params = _Params(**rates, top=top, share=_first_share(**rates))
    return ReadyEvent(
        Chain.from_rates(_CHANGES, _rates, (1, 0), params),
        guides["h1"],
        top,
        _empty,
        _solve=functools.partial(at_count, theory.tandem_probability, **rates, target=target),
        guides=guides,
    )
