"""Level-free splitting, the default for a rare event: resample the whole population at every step.

Let V(x) approximate the probability of the event from x, and w be a chain's weight. Then

    G = Σ w V over the live chains    is about what is left to be found,
    S = Σ w over the chains that hit  is what has been found, and
    m = n (G / (G + S))^(2/3)         is the size of the next population.

Each step resamples the sorted chains in proportion to w V, so that every child has w V = G / m.
Then S / n is unbiased for any V. Once m is below 1 the resampling acts as roulette, which ends the
run without bias. The power 2/3 spreads the steps best if a step's variance falls as G² / m².

A few more children go to scouts, which ignore V (`splitting.scouts`). Each child then draws its
uniforms from a learned law that leads towards the event (`importance.steering`). Weights are kept
as logarithms, so that nothing underflows.
"""

import math

import numpy as np

from arrayrqmc.compiler import model_spec
from arrayrqmc.engine import ABSENT, Layout, draw_starts, take_starts, take_step, total_weight
from arrayrqmc.engine.population import Engine, row_sum
from arrayrqmc.importance import LearnedFunction, Steerer, Steering, make_steerer, steer
from arrayrqmc.native import Floats, Plugin, Struct, helper, inline, kernel
from arrayrqmc.native.elementary import fast_exp, fast_log
from arrayrqmc.ordering import key_range
from arrayrqmc.pilots import Visits, no_visits, note_brinks, note_visits
from arrayrqmc.problems import Function, RareEvent
from arrayrqmc.splitting import (
    Plan,
    Scouting,
    Scouts,
    Tally,
    add_scouts,
    credit,
    make_scouts,
    resample_sorted,
    set_aside,
)

# These two shape m alone, and so cannot bias the estimate.
_LEAP = 10.0  # a hit counts in m for at most this many times its w V, lest one fluke end the run
_FADED = 70.0  # S counts as at least exp(-70) of the largest G, so that a run with no hits ends
_LEAST_MEAN = 1e-300  # a chain with fewer children than this has none, and needs no logarithm


class _LevelFree(Struct):
    engine: Engine
    tally: Tally
    log_weight_row: int
    calibrated: bool  # whether V is a probability, and not just in proportion to one
    at_start: Steerer
    at_step: Steerer
    scouts: Scouts
    visits: Visits
    means: Floats  # of each chain's number of children
    log_share: float = 0.0  # G / m, about the w V that every chain had before its latest step


@helper
def _collect_hits(run: _LevelFree, count: int) -> float:
    """Credit the hits, and return the log of what they add to the S that sets m."""
    engine, tally = run.engine, run.tally
    hits = set_aside(engine, count, math.inf, 0)
    if hits == 0:
        return -math.inf
    log_weight, weight = engine.aside[run.log_weight_row], engine.aside[engine.rows.weight]
    shares = total_weight(engine, 0, hits)  # the row holds only the latest likelihood ratio
    largest = log_weight[0]
    for i in range(hits):
        largest = max(largest, log_weight[i])
    for i in range(hits):
        weight[i] *= fast_exp(log_weight[i] - largest)
    credit(engine, tally, 0, 0, hits, largest)
    tally.log_heaviest = max(tally.log_heaviest, largest)
    if not run.calibrated:  # V may be off by any constant, so a hit counts as its parent did
        return run.log_share + math.log(shares)
    log_found = largest + math.log(total_weight(engine, 0, hits))
    return min(log_found, run.log_share + math.log(_LEAP * shares))


@helper
def _weigh(run: _LevelFree, count: int) -> float:
    """Put in `means` each live chain's share of G, and return log G."""
    engine, means = run.engine, run.means
    log_v, keep = engine.moved[engine.rows.height], engine.keep
    log_weight, ratio = engine.moved[run.log_weight_row], engine.moved[engine.rows.weight]
    for i in range(count if engine.rows.likelihood != ABSENT else 0):
        keep[i] &= ratio[i] > 0
        log_weight[i] += math.log(ratio[i])
        ratio[i] = 1.0
    for i in range(count):
        means[i] = log_weight[i] + log_v[i]
    largest = key_range(means, keep, count)[1]
    for i in range(count):
        means[i] = fast_exp(means[i] - largest) if keep[i] else 0.0
    total = row_sum(means, count)
    if not total > 0:
        return -math.inf
    for i in range(count):
        means[i] *= 1 / total
    if run.calibrated:
        run.tally.log_heaviest = max(run.tally.log_heaviest, largest)
    return largest + math.log(total)


@inline
def _population_size(n: int, log_G: float, log_S: float) -> float:
    """A whole number gives exactly that many children, where a fraction would add to the noise."""
    m = n * math.exp(2 / 3 * (log_G - np.logaddexp(log_G, log_S)))
    return float(np.rint(m)) if m > 1 else m


@helper
def _resample(run: _LevelFree, count: int, n: int, m: float, log_total: float) -> int:
    """Put about m children in `live`, scouts included, with the weights that keep the mean."""
    engine, means, scouts = run.engine, run.means, run.scouts
    log_weight = engine.moved[run.log_weight_row]
    for i in range(count):
        means[i] *= m * (1 - scouts.share)
    if scouts.share:
        number = scouts.share * (n if scouts.patience else m)
        add_scouts(scouts, engine, count, log_weight, log_total, number, means)
    for i in range(count):
        log_weight[i] -= fast_log(means[i] if means[i] > _LEAST_MEAN else 1.0)
    return resample_sorted(engine, count, means, 1.0, False)


@helper
def _steered_step(run: _LevelFree, count: int) -> None:
    engine, log_v = run.engine, run.at_step.log_v
    height, ancestors = engine.moved[engine.rows.height], engine.ancestors
    for i in range(count):
        log_v[i] = height[ancestors[i]]
    engine.sampler.draw(count)
    steer(run.at_step, count)
    take_step(engine, count)


@kernel
def _replicate(run: _LevelFree, n: int) -> int:
    engine, count = run.engine, n
    draw_starts(engine, n)
    steer(run.at_start, n)
    take_starts(engine, n)
    run.log_share = 0.0
    log_S = log_floor = -math.inf
    while True:
        log_S = np.logaddexp(log_S, _collect_hits(run, count))
        log_G = _weigh(run, count)
        if log_G == -math.inf:
            return 0
        log_floor = max(log_floor, log_G - _FADED)
        m = _population_size(n, log_G, np.logaddexp(log_S, log_floor))
        told = math.log(n) + run.scouts.log_probability
        count = _resample(run, count, n, m, np.logaddexp(log_G, log_S) if run.calibrated else told)
        if count == 0 or 0 < run.scouts.patience <= engine.age:
            return 0
        run.log_share = log_G - math.log(m)
        note_visits(run.visits, engine, engine.live[run.log_weight_row], count)
        _steered_step(run, count)
        note_brinks(run.visits, engine, engine.live[run.log_weight_row], count)


def level_free_plan(
    event: RareEvent,
    log_importance: Function,
    steering: Steering,
    scouting: Scouting,
    visits: Visits | None = None,
) -> Plan:
    learned = log_importance if isinstance(log_importance, LearnedFunction) else None

    def bind(engine: Engine, layout: Layout, tally: Tally) -> Plugin:
        row, u, form = layout.row("log_weight"), engine.request.u, layout.typed.form
        coordinates = () if form.kind == "object" else range(form.width)
        run = _LevelFree(
            engine,
            tally,
            log_weight_row=row,
            calibrated=learned is not None,
            at_start=make_steerer(steering.start, None, engine.live, u, engine.moved[row]),
            at_step=make_steerer(
                steering.step, steering.outcomes, engine.live, u, engine.live[row], engine.stream
            ),
            scouts=make_scouts(engine, [*coordinates, engine.rows.height], scouting),
            visits=visits or no_visits(),
            means=np.zeros(engine.capacity),
        )
        return Plugin(_replicate, run)

    return Plan(
        model_spec(event, log_importance, "log_importance"),
        bind,
        (event.threshold,),
        extras=("log_weight", "weight"),
        capacity=lambda n, _: n + 1,  # m may be rounded up
        scaled=False,  # the row of weights goes back to 1 after every step
        learned=learned,
    )
