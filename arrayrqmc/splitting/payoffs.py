"""All three kinds of problem in one form: a path collects an *amount* at each state that it visits.

There is one amount for each functional. For an `Expectation` it is the cost plus any final payoff,
and for a rare event it is the value of a hit. For a steady state it is duration × value, and the
duration alone is one more functional, by which the others are divided.

A state's *reward* is  r = Σ scale_k |amount_k|,  with scales that give each functional an equal
share of the whole. V(x) is the expected reward still to come after x. The scales only say where the
effort goes, and so cannot bias anything.
"""

import dataclasses
import math

import numpy as np

from arrayrqmc.compiler import TypedSpec
from arrayrqmc.engine import Engine, Layout, relative_weights, row_sum
from arrayrqmc.native import Floats, Integers, Struct, helper, kernel
from arrayrqmc.problems import FiniteChain
from arrayrqmc.splitting.plan import Plan
from arrayrqmc.splitting.tally import Tally, add_to_sum

_TERMS = {"hit": ["value"], "sum": ["cost", "final", "duration"]}


class Payoffs(Struct):
    """Reads the amounts of the chains in `moved`."""

    moved: Floats
    height: Floats
    terms: Integers  # see `payoff_terms`
    duration: Floats  # a row, or empty for 1
    cycles: bool  # then the last row of `amounts` is the time
    # Where a cycle ends at its start, that visit is counted at once, and so adds no noise.
    counts_start: bool
    by_state: bool  # for a whole distribution: each state is a functional, and its amount the time
    adds_to_sums: bool  # which `credit` does for a rare event
    scales: Floats
    amounts: Floats
    rewards: Floats
    weight: Floats
    products: Floats
    starting: bool = False


def _terms(typed: TypedSpec) -> list[str]:
    return [name for name in _TERMS.get(typed.spec.goal, ["value"]) if name in typed.rows]


def _is_cycles(typed: TypedSpec) -> bool:
    return typed.spec.goal not in _TERMS


def count_functionals(typed: TypedSpec) -> int:
    """A rare event with no value has none. A steady state's time is one."""
    if names := _terms(typed):
        return len(typed.rows[names[0]]) + _is_cycles(typed)
    chain = typed.spec.chain
    return chain.matrix.shape[0] if _is_cycles(typed) and isinstance(chain, FiniteChain) else 0


def payoff_terms(layout: Layout) -> Integers:
    """By functional, the rows that add up to its amount."""
    rows = [layout.rows(name) for name in _terms(layout.typed)]
    return np.array(rows or np.zeros((0, 0)), np.int64).T.copy()


def make_payoffs(engine: Engine, layout: Layout, log_scales: Floats) -> Payoffs:
    typed, size = layout.typed, engine.capacity
    terms, cycles = payoff_terms(layout), _is_cycles(typed)
    return Payoffs(
        moved=engine.moved,
        height=engine.moved[engine.rows.height],
        terms=terms,
        duration=layout.row_of(engine.moved, "duration"),
        cycles=cycles,
        counts_start=typed.spec.goal == "cycle from start",
        by_state=cycles and not len(terms),
        adds_to_sums=typed.spec.goal != "hit",
        scales=np.exp(log_scales),
        amounts=np.zeros((len(terms) + cycles, size)),
        rewards=np.zeros(size),
        weight=np.zeros(size),
        products=np.zeros(size),
    )


@helper
def _list_times(payoffs: Payoffs, count: int) -> None:
    time, duration, height = payoffs.amounts[-1], payoffs.duration, payoffs.height
    time[:count] = 0.0 if payoffs.starting and not payoffs.counts_start else 1.0
    if len(duration):
        for i in range(count):
            time[i] *= duration[i]
    if payoffs.counts_start:
        for i in range(count):
            time[i] = time[i] if height[i] > -math.inf else 0.0
    for k in range(len(payoffs.terms)):
        amount = payoffs.amounts[k]
        for i in range(count):
            amount[i] *= time[i]


@kernel
def list_amounts(payoffs: Payoffs, count: int) -> int:
    """Fill `amounts`, for chains that have just stepped or, if `starting`, just started."""
    for k in range(len(payoffs.terms)):
        amount = payoffs.amounts[k]
        amount[:count] = 0.0
        for row in payoffs.terms[k]:
            term = payoffs.moved[row]
            for i in range(count):
                amount[i] += term[i]
    if payoffs.cycles:
        _list_times(payoffs, count)
    return 0


@helper
def _collect_by_state(payoffs: Payoffs, tally: Tally, count: int, log_scale: float) -> None:
    state = payoffs.moved[0]
    time = payoffs.amounts[0]
    factor = math.exp(log_scale)
    for i in range(count):
        k = int(state[i])
        tally.sums[k] += payoffs.weight[i] * time[i] * factor
        payoffs.rewards[i] = payoffs.scales[k] * time[i]


@helper
def _collect(payoffs: Payoffs, tally: Tally, k: int, count: int, log_scale: float) -> None:
    amount, weight, products = payoffs.amounts[k], payoffs.weight, payoffs.products
    rewards, scale = payoffs.rewards, payoffs.scales[k]
    for i in range(count):
        products[i] = weight[i] * amount[i]
    if payoffs.cycles:  # the two sums of a ratio are kept as they are
        tally.sums[k] += row_sum(products, count) * math.exp(log_scale)
    elif payoffs.adds_to_sums:
        add_to_sum(tally, k, row_sum(products, count), log_scale)
    for i in range(count):
        products[i] = abs(products[i])
        rewards[i] += scale * abs(amount[i])
    log_size = math.log(row_sum(products, count)) + log_scale
    tally.log_sizes[k] = np.logaddexp(tally.log_sizes[k], log_size)


@kernel
def collect_payoffs(payoffs: Payoffs, tally: Tally, log_weight: Floats, count: int) -> float:
    """Add the chains' weighted amounts to the tally, and fill `rewards`.

    Returns the largest log weight. `weight` is left with each chain's weight over that one.
    """
    list_amounts(payoffs, count)
    largest = relative_weights(log_weight, count, payoffs.weight)
    payoffs.rewards[:count] = 0.0
    if payoffs.by_state:
        _collect_by_state(payoffs, tally, count, largest)
    else:
        for k in range(len(payoffs.amounts)):
            _collect(payoffs, tally, k, count, largest)
    return largest


@helper
def close_payoffs(payoffs: Payoffs, tally: Tally) -> None:
    """End a replication. A state's time is never negative, so its sum is its size."""
    if payoffs.by_state:
        for k in range(len(tally.log_sizes)):
            tally.log_sizes[k] = math.log(tally.sums[k])


def payoff_plan(plan: Plan, typed: TypedSpec) -> Plan:
    """The plan, with the sums that `collect_payoffs` fills and the way to read them."""
    if typed.spec.goal == "hit":
        return dataclasses.replace(plan, levels=(typed.spec.threshold,))
    names = _terms(typed)
    several = not names or names[0] in typed.sizes

    def ratio(sums: Floats) -> tuple[Floats, Floats]:
        if not names:
            return sums, sums.sum(axis=1)
        return sums[:, :-1] if several else sums[:, 0], sums[:, -1]

    cycles, sums = _is_cycles(typed), count_functionals(typed)
    return dataclasses.replace(plan, sums=sums, several=several, ratio=ratio if cycles else None)
