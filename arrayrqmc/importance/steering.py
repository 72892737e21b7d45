"""Steering: importance sampling on the uniforms of a model that is only a function.

A step draws u from a density q(u | x) in place of the uniform one, and the chain's weight is
divided by q. Any positive q that is fixed before the run is unbiased. With q proportional to
V(step(x, u)), and V exact, the variance would be 0.
"""

from typing import NamedTuple

import numpy as np

from arrayrqmc.importance.laws import Law, bind_law, redraw
from arrayrqmc.importance.lookup import MISSING
from arrayrqmc.importance.outcomes import Outcomes, bind_outcomes
from arrayrqmc.native import Floats, Plugin, Struct, Words, kernel

_MOST_FLOOR = 0.15  # the share of the steps that the floor may take


class Steering(NamedTuple):
    """The laws of a model's uniforms. Where a table of outcomes knows the state, it comes first."""

    start: Law | None = None
    step: Law | None = None
    outcomes: Outcomes | None = None


class Steerer(Struct):
    """Redraws the uniforms of some chains, given their `log_v`, and corrects their weights."""

    by_outcome: Plugin
    by_law: Plugin
    log_v: Floats


class _Nothing(Struct):
    unused: int = 0


@kernel
def _do_nothing(data: _Nothing, count: int) -> int:
    return 0


def make_steerer(
    law: Law | None,
    outcomes: Outcomes | None,
    states: Floats,
    u: Floats,
    log_weight: Floats,
    stream: Words | None = None,
) -> Steerer:
    """Only a run whose error is to be reported needs a `stream`, to jitter a table's chances."""
    assert not (outcomes and law and len(law.modes.chances))  # a mode redraws every uniform
    log_v, taken = np.zeros(len(log_weight)), np.full(len(log_weight), MISSING)
    by_outcome = by_law = Plugin(_do_nothing, _Nothing())
    if outcomes:
        stream = np.zeros(4, np.uint64) if stream is None else stream  # which draws only zeros
        by_outcome = bind_outcomes(outcomes, states, u, log_weight, taken, stream)
    if law:
        by_law = Plugin(redraw, bind_law(law, states, log_v, u, log_weight, taken))
    return Steerer(by_outcome, by_law, log_v)


@kernel
def steer(steerer: Steerer, count: int) -> None:
    steerer.by_outcome(count)
    steerer.by_law(count)


def with_floor(steering: Steering, draws: float, length: float) -> Steering:
    """Have a path of `length` steps make about so many `draws` from the tails' floor."""

    def raised(law: Law | None, steps: float) -> Law | None:
        return law and law._replace(floor=min(_MOST_FLOOR, draws / steps) / (2 * len(law.tails)))

    return steering._replace(start=raised(steering.start, 1), step=raised(steering.step, length))
