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
    """A population reaches `threshold` by `time`. The defaults give 1.676e-4.

    The state is the count and the clock. A step takes two uniforms, for the kind of event and the
    wait before it.

    Parameters
    ----------
    birth : float
        The rate of births, whatever the count.
    death : float
        The death rate of each individual.
    start, threshold : int
        The count at time 0, and the count to reach.
    time : float
        The deadline.
    """
    birth, death, time = positive_numbers(birth=birth, death=death, time=time)
    start, top = whole_number("start", start, least=0), whole_number("threshold", threshold)
    return ReadyEvent(
        Chain(_step, (start, 0.0), uniforms=2, params=_Params(birth, death, time)),
        _count,
        top,
        _too_late,
        _solve=functools.partial(
            at_count, birth_death_probability, birth=birth, death=death, start=start, time=time
        ),
    )
