"""The kernels with which a `lookout` sends out scouts, and then follows some to their end.

They add up moments of Y, a path's total absolute payoff. A chain carries its Y so far, so an amount
a at weight w adds  w ((Y + a)^k - Y^k)  to the k-th.
"""

import math

from arrayrqmc.engine import Engine, advance_kept, draw_starts, take_starts, take_step
from arrayrqmc.importance import Steerer, steer
from arrayrqmc.native import Floats, Struct, helper, kernel
from arrayrqmc.native.elementary import fast_exp
from arrayrqmc.pilots.learning.visits import Visits, note_visits
from arrayrqmc.splitting import Payoffs, Scouts, list_amounts, mark, resample_with_scouts

_FEW_LEFT = 0.1  # the share of the paths that may still be going when the scouts give up
_THINNEST = 8  # the population falls to one in this many, as the paths grow long


class Moments(Struct):
    """The sums by functional, and what they are read from."""

    engine: Engine
    payoffs: Payoffs
    totals: Floats  # the rows of Y in `moved`
    first: Floats
    second: Floats
    fourth: Floats
    aged: Floats  # the first, with each amount times the steps before it
    lowest: Floats  # of Y where a path ends or, in a steady state, of the value
    highest: Floats
    weighted_steps: float = 0.0
    end: int = 0  # the age at which `follow` returns


class Search(Struct):
    """The scouts' part. After `full_steps` they thin out, and after `patience` they may give up."""

    moments: Moments
    at_start: Steerer
    at_step: Steerer
    scouts: Scouts
    visits: Visits
    means: Floats
    coordinates: Floats  # the rows of `moved`, if there are several
    coordinate_sum: Floats
    log_faded: float  # the probability below which nothing is followed
    full_steps: int
    patience: int
    longest: int


@helper
def _note_extremes(moments: Moments, count: int) -> None:
    payoffs, keep = moments.payoffs, moments.engine.keep
    for k in range(len(payoffs.terms)):
        for i in range(count):
            if payoffs.cycles or not keep[i]:
                seen = (
                    payoffs.moved[payoffs.terms[k, 0], i]
                    if payoffs.cycles
                    else moments.totals[k, i]
                )
                moments.lowest[k] = min(moments.lowest[k], seen)
                moments.highest[k] = max(moments.highest[k], seen)


@helper
def _count(moments: Moments, count: int, starting: bool) -> float:
    """Add the latest amounts, mark the live chains, and return their weight."""
    engine, payoffs = moments.engine, moments.payoffs
    log_weight, weight = engine.moved[engine.rows.log_weight], payoffs.weight
    payoffs.starting = starting
    list_amounts(payoffs, count)
    mark(engine, count, math.inf)
    alive = 0.0
    for i in range(count):
        weight[i] = fast_exp(log_weight[i]) if log_weight[i] > -math.inf else 0.0
        engine.keep[i] &= weight[i] > 0
        alive += weight[i] * engine.keep[i]
    for k in range(len(payoffs.amounts)):
        for i in range(count):
            amount = abs(payoffs.amounts[k, i])
            if amount > 0:
                # One row of Y cannot serve every state, so there each visit stands alone.
                own = int(engine.moved[0, i]) if payoffs.by_state else k
                before = 0.0 if payoffs.by_state else moments.totals[k, i]
                first, after = weight[i] * amount, before + amount
                moments.first[own] += first
                moments.second[own] += first * (before + after)
                moments.fourth[own] += first * (before + after) * (before**2 + after**2)
                moments.aged[own] += first * engine.age
                moments.totals[k, i] += amount
    _note_extremes(moments, count)
    moments.weighted_steps += alive
    return alive


@helper
def _restore(log_weight: Floats, count: int, total: float) -> None:
    """Give the chains this total weight. That is a slight bias, but stops their noise adding up."""
    now = 0.0
    for i in range(count):
        now += fast_exp(log_weight[i])
    change = math.log(total / now)
    for i in range(count):
        log_weight[i] += change


@helper
def _resample(search: Search, count: int, m: float, alive: float, log_faded: float) -> int:
    moments, means, scouts = search.moments, search.means, search.scouts
    engine, weight = moments.engine, moments.payoffs.weight
    for i in range(count):
        means[i] = engine.keep[i] * weight[i] * (m * (1 - scouts.share) / alive)
    search.coordinate_sum[:count] = 0.0
    for row in range(len(search.coordinates)):
        for i in range(count):
            search.coordinate_sum[i] += search.coordinates[row, i]
    return resample_with_scouts(scouts, engine, count, log_faded, scouts.share * m, means)


@kernel
def send_scouts(search: Search, n: int) -> int:
    """Returns the number of chains left in `moved`, with the live ones marked."""
    moments, count = search.moments, n
    engine, row = moments.engine, moments.engine.rows.log_weight
    log_faded = math.log(n) + search.log_faded
    draw_starts(engine, n)
    steer(search.at_start, n)
    take_starts(engine, n)
    while True:
        alive = _count(moments, count, engine.age == 0)
        if not math.exp(log_faded) < alive < math.inf:
            return 0
        if engine.age >= (search.patience if alive < _FEW_LEFT * n else search.longest):
            return count
        m = n * max(search.full_steps / max(engine.age, search.full_steps), 1 / _THINNEST)
        count = _resample(search, count, m, alive, log_faded)
        note_visits(search.visits, engine, count)
        engine.sampler.draw(count)
        steer(search.at_step, count)
        _restore(engine.live[row], count, alive)
        take_step(engine, count)


@kernel
def follow(moments: Moments, count: int) -> int:
    """Step the marked chains of `moved` on the model's own law, and return how many are there."""
    engine = moments.engine
    while count and engine.age < moments.end:
        count = advance_kept(engine, count)
        _count(moments, count, False)
    return count
