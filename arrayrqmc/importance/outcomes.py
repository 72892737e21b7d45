"""Steer a discrete step by outcome.

From a given state, each outcome of the step belongs to an interval of one uniform. A table lists
those intervals, and the probability with which to draw each. The uniform is then even within its
interval, and the step is still called on it. So a wrong table costs variance, and never bias.
"""

from typing import NamedTuple

import numpy as np

from arrayrqmc.importance.lookup import MISSING, StateIndex, find_states, make_index
from arrayrqmc.native import Floats, Integers, Plugin, Struct, Words, kernel
from arrayrqmc.native.elementary import fast_log
from arrayrqmc.native.streams import SMALLEST_UNIFORM, uniform

# At each step a random share of the draws, up to this, is dealt evenly. With fixed chances, RQMC
# would give an outcome one of two counts, and all the replications might agree on the wrong one.
JITTER = 0.04


class Outcomes(NamedTuple):
    """The intervals of state s are those from ``first[s]`` to before ``first[s + 1]``."""

    uniform: int
    rows: Integers  # the coordinates on which the intervals depend
    states: Floats  # one in each row, for all that agree with it in those coordinates
    first: Integers
    lower: Floats
    upper: Floats
    chances: Floats


class _BoundOutcomes(Struct):
    outcomes: Outcomes
    index: StateIndex
    states: Floats
    u: Floats
    log_weight: Floats
    taken: Integers
    stream: Words
    density: Floats  # by chain


@kernel
def _redraw_by_outcome(data: _BoundOutcomes, count: int) -> int:
    which, _, _, first, lower, upper, chances = data.outcomes
    found, u, density, taken = data.index.found, data.u, data.density, data.taken
    jitter = JITTER * uniform(data.stream)
    find_states(data.index, data.states, count)
    for i in range(count):
        taken[i], density[i] = MISSING, 1.0
        if found[i] != MISSING:
            k, end = first[found[i]], first[found[i] + 1]
            even, left = jitter / (end - k), u[i]
            chance = (1 - jitter) * chances[k] + even
            while left >= chance and k + 1 < end:
                left -= chance
                k += 1
                chance = (1 - jitter) * chances[k] + even
            taken[i], density[i] = which, chance / (upper[k] - lower[k])
            drawn = min(lower[k] + left / density[i], upper[k] - SMALLEST_UNIFORM)
            u[i] = max(drawn, lower[k], SMALLEST_UNIFORM)
    for i in range(count):
        data.log_weight[i] -= fast_log(density[i])
    return 0


def bind_outcomes(
    outcomes: Outcomes,
    states: Floats,
    u: Floats,
    log_weight: Floats,
    taken: Integers,
    stream: Words,
) -> Plugin:
    """The plug-in that redraws one uniform of the chains that the table knows, and notes which."""
    index = make_index(outcomes.rows, outcomes.states[:, outcomes.rows].copy(), len(taken))
    own, density = u[outcomes.uniform], np.zeros(len(taken))
    data = _BoundOutcomes(outcomes, index, states, own, log_weight, taken, stream, density)
    return Plugin(_redraw_by_outcome, data)


def evened(outcomes: Outcomes, share: float) -> Outcomes:
    """The table with a share of each state's draws dealt evenly among its outcomes."""
    counts = np.diff(outcomes.first)
    return outcomes._replace(
        chances=(1 - share) * outcomes.chances + share / np.repeat(counts, counts)
    )
