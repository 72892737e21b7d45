"""Steering: importance sampling on the uniforms of a model that is only a function.

A step draws u from a density q(u | x) in place of the uniform one, and the chain's weight is
divided by q. Any positive q that is fixed before the run is unbiased. With q proportional to
V(step(x, u)), and V exact, the variance would be 0.
"""

from typing import NamedTuple, TypeVar, cast

import numpy as np

from arrayrqmc.compiler import TypedSpec
from arrayrqmc.importance.laws import Law, bind_law, redraw
from arrayrqmc.importance.lookup import MISSING
from arrayrqmc.importance.outcomes import Outcomes, bind_outcomes, evened
from arrayrqmc.importance.polygons import Polygons, bind_polygons
from arrayrqmc.importance.tilts import Tilts, bind_tilts
from arrayrqmc.native import Floats, Plugin, Struct, Words, kernel

_MOST_FLOOR = 0.15  # the share of the steps that the floor may take
# `Tilts` need less of an even share than a table does, since it all goes to rare transitions.
_EVEN_SCALE = 0.2
_WAITS_SHARE = 0.25  # of the floors of `Tilts`, for each of the two on the wait

AnyLaw = TypeVar("AnyLaw", bound=Law | Tilts)


class Steering(NamedTuple):
    """The laws of a model's uniforms. Where a table of outcomes knows the state, it comes first."""

    start: Law | None = None
    step: Law | Tilts | Polygons | None = None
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
    law: Law | Tilts | Polygons | None,
    outcomes: Outcomes | None,
    states: Floats,
    u: Floats,
    log_weight: Floats,
    stream: Words | None = None,
    typed: TypedSpec | None = None,
) -> Steerer:
    """Only a run whose error is to be reported needs a `stream`, to jitter a table's chances. Only
    `Tilts` need the model."""
    stream = np.zeros(4, np.uint64) if stream is None else stream  # which draws only zeros
    log_v, taken = np.zeros(len(log_weight)), np.full(len(log_weight), MISSING)
    by_outcome = by_law = Plugin(_do_nothing, _Nothing())
    if outcomes:
        by_outcome = bind_outcomes(outcomes, states, u, log_weight, taken, stream)
    if isinstance(law, Tilts):
        assert typed
        by_law = bind_tilts(law, typed, states, log_v, u, log_weight, stream)
    elif isinstance(law, Polygons):
        by_law = bind_polygons(law, states, u, log_weight)
    elif law:
        assert not (outcomes and len(law.modes.chances))  # a mode redraws every uniform
        by_law = Plugin(redraw, bind_law(law, states, log_v, u, log_weight, taken))
    return Steerer(by_outcome, by_law, log_v)


@kernel
def steer(steerer: Steerer, count: int) -> None:
    steerer.by_outcome(count)
    steerer.by_law(count)


def floored(law: AnyLaw, share: float) -> AnyLaw:
    """The law with so much of its draws given to its floors."""
    if isinstance(law, Tilts):
        return cast(AnyLaw, law._replace(even=share, floor=share * _WAITS_SHARE))
    return cast(AnyLaw, law._replace(floor=share / (2 * len(law.tails))))


def with_floor(steering: Steering, draws: float, length: float) -> Steering:
    """Have a path of `length` steps make about so many `draws` from the floors."""
    start, step, outcomes = steering
    assert not isinstance(step, Polygons)  # whose floors are part of their densities
    at_start, at_step = (min(_MOST_FLOOR, draws / steps) for steps in (1, length))
    return Steering(start and floored(start, at_start), step and floored(step, at_step), outcomes)


def with_evened(steering: Steering, share: float, outcomes: Outcomes | None) -> Steering:
    """Deal a share of the draws evenly among a step's outcomes: its transitions, or a table's."""
    if isinstance(steering.step, Tilts):
        return steering._replace(
            step=steering.step._replace(even=max(steering.step.even, share * _EVEN_SCALE))
        )
    return steering._replace(outcomes=outcomes and evened(outcomes, share))
