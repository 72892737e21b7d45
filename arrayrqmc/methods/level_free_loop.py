"""Level-free splitting: resample the whole population at every step.

Let V(x) approximate the probability of the event from x, and w be a chain's weight. Then

    G = Σ w V over the live chains    is about what is left to be found,
    S = Σ w over the chains that hit  is what has been found, and
    m = n (G / (G + S))^(2/3)         is the size of the next population.

Each step resamples the sorted chains in proportion to w V, so that every child has w V = G / m.
Then S / n is unbiased for any V. Once m is below 1 the resampling acts as roulette, which ends the
run without bias. The power 2/3 spreads the steps best if a step's variance falls as G² / m².

For a mean, V is the expected reward still to come, and S is the weighted reward so far
(`splitting.payoffs`). Every chain's payoffs are counted at every step, with its weight on arrival.

Where V may have missed a route, a share of the m children are scouts, which are dealt out with no
regard to it (`splitting.scouts`). Their w V then varies. Each child draws its uniforms from a
learned law that leads towards the event (`importance.steering`). Weights are kept as logarithms, so
that nothing underflows.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from arrayrqmc.compiler import Output, TypedSpec
from arrayrqmc.engine import ABSENT, Layout, draw_starts, take_starts, take_step, weighted_sum
from arrayrqmc.engine.population import Engine, row_sum
from arrayrqmc.importance import LearnedFunction, Steerer, Steering, make_steerer, parts_of, steer
from arrayrqmc.native import Floats, Plugin, Struct, helper, inline, kernel
from arrayrqmc.native.elementary import fast_exp
from arrayrqmc.native.primitives import float_max
from arrayrqmc.pilots import Sampling, Visits, close_visits, note_brinks, note_visits
from arrayrqmc.problems import Function
from arrayrqmc.splitting import (
    Payoffs,
    Plan,
    Scouting,
    Scouts,
    Tally,
    close_payoffs,
    collect_payoffs,
    credit,
    make_payoffs,
    make_scouts,
    mark,
    payoff_plan,
    resample_sorted,
    resample_with_scouts,
    set_aside,
)

# These two shape m alone, and so cannot bias the estimate.
_LEAP = 10.0  # a hit counts in m for at most this many times its w V, lest one fluke end the run
_FADED = 70.0  # S counts as at least exp(-70) of the largest G, so that a run with no hits ends
_LEAST_LOST = 1e-300  # in place of 0, in a logarithm


class _LevelFree(Struct):
    engine: Engine
    tally: Tally
    calibrated: bool  # whether V is in the units of S, and not just in proportion to them
    ceiling: float  # on log V, if it is calibrated
    is_event: bool
    payoffs: Payoffs | None  # with none, a hit is worth 1 and nothing else counts
    at_start: Steerer
    at_step: Steerer
    scouts: Scouts
    visits: Visits
    log_worth: Floats  # each chain's log (w V)
    worth: Floats  # its w V, over the largest
    log_largest: float = 0.0
    log_share: float = 0.0  # G / m, about the w V that every chain had before its latest step
    log_peak: float = 0.0  # the largest G so far


@helper
def _collect_hits(run: _LevelFree, count: int) -> float:
    """Credit the hits, and return the log of what they add to the S that sets m."""
    engine, tally = run.engine, run.tally
    hits = set_aside(engine, count, math.inf, 0)
    if hits == 0:
        return -math.inf
    credit(engine, tally, 0, 0, hits, 0.0)
    total, largest = weighted_sum(engine, engine.aside, ABSENT, 0, hits)
    if total == 0:
        return -math.inf
    tally.log_heaviest[0] = max(tally.log_heaviest[0], largest)
    has_ratios = engine.age > 0 and engine.rows.likelihood != ABSENT
    shares = row_sum(engine.aside[engine.rows.likelihood], hits) if has_ratios else float(hits)
    if not run.calibrated:  # V may be off by any constant, so a hit counts as its parent did
        return run.log_share + math.log(shares)
    return min(largest + math.log(total), run.log_share + math.log(_LEAP * shares))


@helper
def _weigh(run: _LevelFree, count: int) -> float:
    """Find each live chain's w V, and return their sum over the largest."""
    engine, log_worth, worth = run.engine, run.log_worth, run.worth
    log_v, log_weight = engine.moved[engine.rows.height], engine.moved[engine.rows.log_weight]
    keep, largest = engine.keep, -math.inf
    if engine.rows.likelihood != ABSENT:
        for i in range(count):
            keep[i] &= log_weight[i] > -math.inf
    for i in range(count):
        log_worth[i] = own = log_weight[i] + log_v[i] if keep[i] else -math.inf
        largest = float_max(largest, own)
    for i in range(count):
        worth[i] = fast_exp(log_worth[i] - largest) if log_worth[i] > -math.inf else 0.0
    run.log_largest = largest
    if run.calibrated:
        run.tally.log_heaviest[0] = max(run.tally.log_heaviest[0], largest)
    return row_sum(worth, count)


@helper
def _collect_rewards(run: _LevelFree, payoffs: Payoffs, count: int) -> float:
    """Count the payoffs, and return the log of what they add to the S that sets m."""
    engine, tally = run.engine, run.tally
    payoffs.starting = engine.age == 0
    log_scale = collect_payoffs(payoffs, tally, engine.moved[engine.rows.log_weight], count)
    most = _LEAP * fast_exp(run.log_share - log_scale)
    found = heaviest = 0.0
    for i in range(count):
        worth = payoffs.weight[i] * payoffs.rewards[i]
        found += worth if worth < most else most
        heaviest = worth if worth > heaviest else heaviest
    if not found > 0:
        return -math.inf
    tally.log_heaviest[0] = max(tally.log_heaviest[0], math.log(heaviest) + log_scale)
    return math.log(found) + log_scale


@helper
def _take_stock(
    run: _LevelFree, payoffs: Payoffs | None, count: int, log_S: float
) -> tuple[float, float]:
    """Count what the latest step found. Return G over the largest w V, and the new log S."""
    engine, log_found, rewards = run.engine, -math.inf, run.worth[:0]
    if run.is_event:
        log_found = _collect_hits(run, count)
    else:
        mark(engine, count, math.inf)
    total = _weigh(run, count)
    log_G = run.log_largest + math.log(total)
    run.log_peak = max(run.log_peak, log_G)
    if payoffs is not None:  # decided when compiling
        log_rewards = _collect_rewards(run, payoffs, count)
        rewards = payoffs.rewards
        if run.calibrated:
            log_found = log_rewards
        elif not run.is_event and max(log_S, log_rewards) > -math.inf:
            # V may be off by any constant, so what G has lost stands for what has been found.
            lost = max(-math.expm1(log_G - run.log_peak), _LEAST_LOST)
            log_S, log_found = -math.inf, run.log_peak + math.log(lost)
    if engine.age:
        note_brinks(run.visits, engine, rewards, count)
    return total, np.logaddexp(log_S, log_found)


@inline
def _population_size(n: int, log_G: float, log_S: float) -> float:
    """A whole number gives exactly that many children, where a fraction would add to the noise."""
    m = n * math.exp(2 / 3 * (log_G - np.logaddexp(log_G, log_S)))
    return float(np.rint(m)) if m > 1 else m


@helper
def _resample(run: _LevelFree, count: int, n: int, m: float, total: float, log_all: float) -> int:
    """Put about m children in `live`, scouts included, with the weights that keep the mean."""
    engine, worth, scouts = run.engine, run.worth, run.scouts
    scale = m * (1 - scouts.share) / total
    if scouts.share:
        for i in range(count):
            worth[i] *= scale
        number = scouts.share * (n if scouts.patience else m)
        return resample_with_scouts(scouts, engine, count, log_all, number, worth)
    log_weight, log_worth = engine.moved[engine.rows.log_weight], run.log_worth
    log_largest, log_scale = run.log_largest, math.log(scale)
    for i in range(count):
        log_weight[i] -= (log_worth[i] - log_largest) + log_scale
    return resample_sorted(engine, count, worth, scale, False)


@helper
def _steered_step(run: _LevelFree, count: int) -> None:
    engine, log_v = run.engine, run.at_step.log_v
    height, ancestors = engine.moved[engine.rows.height], engine.ancestors
    for i in range(count):
        log_v[i] = height[ancestors[i]]
    engine.sampler.draw(count)
    steer(run.at_step, count)
    take_step(engine, count)


@helper
def _close(run: _LevelFree, payoffs: Payoffs | None) -> None:
    close_visits(run.visits)
    if payoffs is not None:
        close_payoffs(payoffs, run.tally)


@kernel
def _replicate(run: _LevelFree, n: int) -> int:
    engine, count = run.engine, n
    draw_starts(engine, n)
    steer(run.at_start, n)
    take_starts(engine, n)
    run.log_share, run.log_peak, log_S = 0.0, -math.inf, -math.inf
    while count:
        total, log_S = _take_stock(run, run.payoffs, count, log_S)
        if not total > 0:
            break
        log_G = run.log_largest + math.log(total)
        m = _population_size(n, log_G, np.logaddexp(log_S, run.log_peak - _FADED))
        told = math.log(n) + run.scouts.log_probability
        log_all = np.logaddexp(log_G, log_S) - run.ceiling if run.calibrated else told
        count = _resample(run, count, n, m, total, log_all)
        if count == 0 or 0 < run.scouts.patience <= engine.age:
            break
        run.log_share = log_G - math.log(m)
        note_visits(run.visits, engine, count)
        _steered_step(run, count)
    _close(run, run.payoffs)
    return 0


class Guidance(NamedTuple):
    """All that decides where the chains go."""

    log_importance: Function
    steering: Steering
    log_scales: Floats

    @property
    def calibrated(self) -> bool:
        """Whether V was learned under these very scales."""
        guide = self.log_importance
        return isinstance(guide, LearnedFunction) and np.array_equal(
            parts_of(guide).log_scales, self.log_scales
        )


def level_free_plan(
    typed: TypedSpec, guidance: Guidance, scouting: Scouting, sampling: Sampling
) -> Plan:
    """`typed` is the problem's own spec, with no guide."""
    guide, steering, log_scales = guidance
    learned = guide if isinstance(guide, LearnedFunction) else None

    def bind(engine: Engine, layout: Layout, tally: Tally) -> Plugin:
        row, u, model = layout.row("log_weight"), engine.request.u, layout.typed
        coordinates = () if model.form.kind == "object" else model.free_rows
        run = _LevelFree(
            engine,
            tally,
            calibrated=guidance.calibrated,
            ceiling=parts_of(learned).ceiling if learned else 0.0,
            is_event=typed.spec.goal == "hit",
            payoffs=make_payoffs(engine, layout, log_scales) if len(log_scales) else None,
            at_start=make_steerer(steering.start, None, engine.live, u, engine.moved[row]),
            at_step=make_steerer(
                *steering[1:], engine.live, u, engine.live[row], engine.stream, model
            ),
            scouts=make_scouts(engine, [*coordinates, engine.rows.height], scouting),
            visits=sampling.visits(tally.notes),
            log_worth=np.zeros(engine.capacity),
            worth=np.zeros(engine.capacity),
        )
        return Plugin(_replicate, run)

    plan = Plan(
        dataclasses.replace(typed.spec, guide=Output("log_importance", guide)),
        bind,
        extras=("log_weight",),
        capacity=lambda n, _: n + 1,  # m may be rounded up
        scaled=False,
        learned=learned,
        log_scales=log_scales,
        notes=sampling.size,
    )
    return payoff_plan(plan, typed)
