"""The step of a chain that is given by its rates, which is Gillespie's direct method.

The first uniform picks a transition in proportion to its rate, and the second gives the wait. A
jump that would come after the deadline is not made: the step then advances only the clock.

Steering may want a transition of probability 1e-30, which no interval of floats could stand for. So
a negative number in place of a uniform is the outcome itself: -1 - j for transition j, and minus
the wait in units of its mean.

The functions that the source calls stand here for Python, and in `jump_code` for numba.
"""

import bisect
import functools
import itertools
import math
from typing import Any, NoReturn

import numpy as np

from arrayrqmc.checks import tuple_like
from arrayrqmc.compiler.spec import ModelSpec
from arrayrqmc.errors import SimulationError
from arrayrqmc.native import Floats
from arrayrqmc.problems import RateChain

#: A count up to this is held in 32 bits, which AVX2 converts in vectors. A step from a larger one
#: is redone in Python, so a chain must start, and move, well below it.
SMALL_COUNT = 2**30
_SMALL_START, _SMALL_CHANGE = 2**24, 2**8

_UNTIMED = """\
chosen, total = pick(flat({rates}, x), u)
stuck = total == 0.0
later = time"""

_TIMED = """\
chosen, total = pick(flat({rates}, x), u[0])
limit = {limit}
wait = exponential(u[1]) / total if total > 0.0 else inf
jumps = wait < limit - time
stuck = (total == 0.0) & (limit == inf)
chosen = chosen if jumps else {count}
spent = wait if jumps else 1.0 if stuck else limit - time
later = time + wait if jumps else time if stuck else limit"""

_MEAN_WAIT = """\
leaving = pick(flat({rates}, y), 0.5)[1]
if leaving == 0.0:
    never_leaves(y)
{result} = 1.0 / leaving"""


def jump_source(spec: ModelSpec, chain: RateChain, rates: str) -> list[str]:
    """The lines that find y from x, given the call of the `rates` at x.

    They set `stuck` if the chain can never move again, and `later` to the time of y. If the chain
    is timed, they set the time `spent` in x, or 1 for a time without end.
    """
    count = len(chain.changes)
    limit = "min(alarm(x, time, params), deadline)" if chain.reflexes.alarm else "deadline"
    choice = (_TIMED if spec.timed else _UNTIMED).format(rates=rates, count=count, limit=limit)
    settle = ["y = settle(x, y, time, later, params)"] if chain.reflexes.settle else []
    return [*choice.splitlines(), "y = shifted(x, chosen, spare)", *settle]


def mean_wait_source(rates: str, result: str) -> list[str]:
    """The lines that put the mean wait in y into `result`, given the call of the `rates` at y."""
    return _MEAN_WAIT.format(rates=rates, result=result).splitlines()


def has_small_counts(chain: RateChain | None) -> bool:
    """Whether it would take millions of steps to pass `SMALL_COUNT`."""
    if chain is None:
        return False
    start, change = np.abs(chain.start).max(), np.abs(chain.changes).max()
    return bool(start <= _SMALL_START and change <= _SMALL_CHANGE)


def _pick(rates: list[float], u: float) -> tuple[int, float]:
    """A transition whose rate is not 0, or else the one past the last; and the total rate."""
    covered = list(itertools.accumulate(rates))
    chosen = int(-1.0 - u) if u < 0.0 else bisect.bisect_right(covered, u * covered[-1])
    return chosen, covered[-1]


def _exponential(u: float) -> float:
    return -u if u < 0.0 else -math.log(u)  # so that a high uniform leaves more time


def _shifted(changes: Floats, x: Any, chosen: int, spare: None) -> Any:
    if chosen == len(changes):
        return x
    if isinstance(x, tuple):
        pairs = zip(x, changes[chosen].tolist(), strict=True)
        return tuple_like(x, [type(old)(old + change) for old, change in pairs])
    return x + changes[chosen] if np.ndim(x) else x + changes.item(chosen, 0)


def _never_leaves(x: Any) -> NoReturn:
    raise SimulationError(
        f"every rate is 0 at state {x!r}, so the chain stays there for ever and the time or the "
        "cost has no end; check the rates, end it there with stop, or give a deadline"
    )


def python_scope(chain: RateChain) -> dict[str, Any]:
    """The names in the source, for the interpreter."""
    return {
        "flat": chain.checked_rates,
        "pick": _pick,
        "shifted": functools.partial(_shifted, chain.changes),
        "exponential": _exponential,
        "never_leaves": _never_leaves,
    }
