"""Two exponential queues in series, observed at each arrival and departure."""

import functools
from typing import NamedTuple

from arrayrqmc import Chain, theory
from arrayrqmc.errors import real_number, whole_number
from arrayrqmc.models.ready import ReadyEvent

_State = tuple[int, int]


class _Params(NamedTuple):
    arrival: float
    service1: float
    service2: float
    top: int


def _step(x: _State, u: float, params: _Params) -> _State:
    first, second = x
    departure = params.service2 if second > 0 else 0.0
    transfer = params.service1 if first > 0 else 0.0
    event = u * (departure + params.arrival + transfer)
    if event < departure:
        return first, second - 1
    if event < departure + params.arrival:
        return first + 1, second
    return first - 1, second + 1


def _empty(x: _State) -> bool:
    return x[0] + x[1] == 0


def _second(x: _State) -> int:
    return x[1]


def _nearness(x: _State, params: _Params) -> float:
    fewest_steps = (params.top - x[1]) + max(0, params.top - x[0] - x[1])
    return params.top - 0.5 * fewest_steps


def _interpolated(x: _State, params: _Params) -> float:
    total, top = x[0] + x[1], params.top
    return total if total < top else top - (top - x[1]) / (x[0] + 1)


def _as_printed(x: _State, params: _Params) -> float:
    return x[1] + min(x[0], params.top - x[1] - 1) * (1 - x[1] / params.top)


def tandem(
    *, arrival: float = 1.0, service1: float = 4.0, service2: float = 2.0, threshold: int = 30
) -> ReadyEvent:
    """The second of two queues reaches `threshold` before the system is empty again.

    The state is the two queue lengths, from (1, 0); the other arguments are rates. The defaults
    are those of Demers, L'Ecuyer and Tuffin, and give 1.242e-9.

    Its `guides` all run from 0 to the threshold L:

    - ``"h1"``: x2, the score.
    - ``"h2"``: L less half the fewest steps to the overflow.
    - ``"h3"``: x1 + x2 below L, and L - (L - x2) / (x1 + 1) from there on. This is the function
      that L'Ecuyer, Le Gland, Lezaud and Tuffin describe in "Splitting techniques".
    - ``"h3-printed"``: x2 + min(x1, L - x2 - 1) (1 - x2 / L), the formula printed there.
    """
    given = {"arrival": arrival, "service1": service1, "service2": service2}
    rates = {name: real_number(name, rate, above=0) for name, rate in given.items()}
    top = whole_number("threshold", threshold)
    return ReadyEvent(
        Chain(_step, (1, 0), params=_Params(**rates, top=top)),
        _second,
        top,
        _empty,
        _solve=functools.partial(theory.tandem_probability, **rates, threshold=top),
        guides={"h1": _second, "h2": _nearness, "h3": _interpolated, "h3-printed": _as_printed},
    )
