"""Steer a discrete step by outcome.

From a given state, each outcome of the step belongs to an interval of one uniform. A table lists
those intervals, and the probability with which to draw each. The uniform is then even within its
interval, and the step is still called on it. So a wrong table costs variance, and never bias.
"""

from typing import NamedTuple

import numpy as np

from arrayrqmc.importance.lookup import MISSING, StateIndex, find_states, make_index
from arrayrqmc.native import Floats, Integers, Plugin, Struct, Words, helper, inline, kernel
from arrayrqmc.native.arrays import padded_table
from arrayrqmc.native.elementary import fast_log
from arrayrqmc.native.primitives import float_max, float_min, unsigned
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
    """The intervals end with one more, (0, 1) itself, for the chains that the table lacks."""

    uniform: int
    first: Integers
    # A row for each interval: the chances of those before it, and their share under even dealing;
    # the same two of its own; and its ends.
    intervals: Floats
    index: StateIndex
    states: Floats
    u: Floats
    log_weight: Floats
    taken: Integers
    stream: Words
    drawn: Floats  # by chain: where in its chance the point is, that chance, and the two ends


@inline
def _jittered(chance: float, even: float, jitter: float) -> float:
    return chance + jitter * (even - chance)


@helper
def _pick_intervals(data: _BoundOutcomes, jitter: float, count: int) -> None:
    first, table, found, u, drawn = data.first, data.intervals, data.index.found, data.u, data.drawn
    for i in range(count):
        state = unsigned(found[i] if found[i] != MISSING else len(first) - 2)
        k = unsigned(first[state])
        for later in range(first[state] + 1, first[state + unsigned(1)]):  # with no exit to foresee
            k += unsigned(
                u[i] >= _jittered(table[unsigned(later), 0], table[unsigned(later), 1], jitter)
            )
        drawn[0, i] = u[i] - _jittered(table[k, 0], table[k, 1], jitter)
        drawn[1, i] = _jittered(table[k, 2], table[k, 3], jitter)
        drawn[2, i], drawn[3, i] = table[k, 4], table[k, 5]


@kernel
def _redraw_by_outcome(data: _BoundOutcomes, count: int) -> int:
    find_states(data.index, data.states, count)
    _pick_intervals(data, JITTER * uniform(data.stream), count)
    left, ratio, lower, upper = data.drawn[0], data.drawn[1], data.drawn[2], data.drawn[3]
    found = data.index.found
    u = data.u
    log_weight = data.log_weight
    taken = data.taken
    which = data.uniform
    for i in range(count):
        ratio[i] = (upper[i] - lower[i]) / ratio[i]
    for i in range(count):
        within = float_min(lower[i] + left[i] * ratio[i], upper[i] - SMALLEST_UNIFORM)
        u[i] = float_max(within, float_max(lower[i], SMALLEST_UNIFORM))
    for i in range(count):
        log_weight[i] += fast_log(ratio[i])
    for i in range(count):
        taken[i] = MISSING if found[i] == MISSING else which
    return 0


def _interval_table(outcomes: Outcomes) -> Floats:
    first, counts = outcomes.first[:-1], np.diff(outcomes.first)
    places = np.arange(counts.sum()) - first.repeat(counts)
    even = 1 / counts.repeat(counts)
    before = np.zeros(len(places))
    for place in range(1, counts.max(initial=0)):
        some = first[counts > place] + place
        before[some] = before[some - 1] + outcomes.chances[some - 1]
    columns = before, places * even, outcomes.chances, even, outcomes.lower, outcomes.upper
    return np.vstack([np.column_stack(columns), [0, 0, 1, 1, 0, 1]])


def bind_outcomes(
    outcomes: Outcomes,
    states: Floats,
    u: Floats,
    log_weight: Floats,
    taken: Integers,
    stream: Words,
) -> Plugin:
    """The plug-in that redraws one uniform of the chains that the table knows, and notes which."""
    data = _BoundOutcomes(
        outcomes.uniform,
        np.append(outcomes.first, outcomes.first[-1] + 1),
        _interval_table(outcomes),
        make_index(outcomes.rows, outcomes.states[:, outcomes.rows], len(taken)),
        states,
        u[outcomes.uniform],
        log_weight,
        taken,
        stream,
        drawn=padded_table(4, len(taken)),
    )
    return Plugin(_redraw_by_outcome, data)


def evened(outcomes: Outcomes, share: float) -> Outcomes:
    """The table with a share of each state's draws dealt evenly among its outcomes."""
    counts = np.diff(outcomes.first)
    return outcomes._replace(
        chances=(1 - share) * outcomes.chances + share / np.repeat(counts, counts)
    )
