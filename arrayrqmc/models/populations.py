"""A population in continuous time, watched until a deadline."""

import functools
from typing import NamedTuple

from arrayrqmc import Chain, expon_ppf
from arrayrqmc.checks import positive_numbers, whole_number
from arrayrqmc.models.ready import ReadyEvent, at_count
from arrayrqmc.native.arrays import Floats
from arrayrqmc.theory.populations import birth_death_probability

_State = tuple[int, float]  # the count and the clock


class _Params(NamedTuple):
    birth: float
    death: float
    deadline: float


def _step(x: _State, u: Floats, params: _Params) -> _State:
    count, clock = x
    deaths = params.death * count
    rate = params.birth + deaths
    clock += float(expon_ppf(1 - u[1])) / rate  # a high uniform leaves more time
    if clock > params.deadline:  # a hit on the stopping step counts, so a late birth must not
        return count, clock
    return (count - 1 if u[0] * rate < deaths else count + 1), clock


def _count(x: _State) -> int:
    return x[0]


def _too_late(x: _State, params: _Params) -> bool:
    return x[1] > params.deadline


def birth_death(
    *,
    birth: float = 1.0,
    death: float = 0.025,
    start: int = 40,
    threshold: int = 70,
    time: float = 100.0,
) -> ReadyEvent:
    """The event that a population with births and deaths reaches `threshold` by a given time.

    The state is the count and the clock. Each step takes two uniforms, for the kind of the next
    event and for the wait before it.

    Parameters
    ----------
    birth : float, optional
        The total rate of births, which does not depend on the count.
    death : float, optional
        The death rate of each individual.
    start, threshold : int, optional
        The count at time 0, and the count to reach.
    time : float, optional
        The deadline.

    Returns
    -------
    RareEvent
        The event, with its probability as `exact`.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> print(f"{aq.models.birth_death().exact:.3e}")
    1.676e-04
    """
    birth, death, time = positive_numbers(birth=birth, death=death, time=time)
    start = whole_number("start", start, least=0)
    top = whole_number("threshold", threshold)
    return ReadyEvent(
        Chain(_step, (start, 0.0), uniforms=2, params=_Params(birth, death, time)),
        _count,
        top,
        _too_late,
        _solve=functools.partial(
            at_count, birth_death_probability, birth=birth, death=death, start=start, time=time
        ),
    )
