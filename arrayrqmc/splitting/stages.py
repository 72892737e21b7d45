"""A stage: run a population until every chain has reached a level or stopped, then resample.

The chains that reach the level go `aside`, where they are the next stage's entrance states. A level
of infinity is the rare set.
"""

import math

from arrayrqmc.engine import (
    Engine,
    advance_kept,
    begin_stage,
    copy_chain,
    copy_row,
    need_room,
    row_sum,
)
from arrayrqmc.engine.layout import ABSENT
from arrayrqmc.engine.weights import share_one_scale, total_weight
from arrayrqmc.native import Floats, helper, kernel
from arrayrqmc.native.primitives import signed, unsigned
from arrayrqmc.native.streams import uniform
from arrayrqmc.ordering import gather
from arrayrqmc.splitting.resampling import balanced, multinomial, systematic
from arrayrqmc.splitting.tally import Tally, credit

#: The chains that advance together when a run goes depth first: enough to fill the vectorized
#: loops, and few enough to stay in the cache.
BATCH = 8192


def depth_first_capacity(n: int, independent: bool) -> int:
    """`Plan.capacity`, for a method that goes depth first under MC."""
    return 2 * (min(n, BATCH) if independent else n)


@helper
def mark(engine: Engine, count: int, level: float) -> int:
    """Keep the live chains that are below the level, and count those that are not."""
    height, keep = engine.moved[engine.rows.height], engine.keep
    arrivals = 0
    for i in range(count):
        keep[i] = (height[i] > -math.inf) & (height[i] < level)
        arrivals += height[i] >= level
    return arrivals


@helper
def set_aside(engine: Engine, count: int, level: float, entered: int) -> int:
    """Add to the `entered` chains in `aside` those that have reached the level."""
    end = entered + mark(engine, count, level)
    need_room(engine, end)
    moved, aside = engine.moved, engine.aside
    height, i = moved[engine.rows.height], unsigned(count)
    while entered < end:  # from the top, where sorted chains are nearest the level
        i -= unsigned(1)
        if height[i] >= level:
            copy_chain(moved, i, aside, entered)
            entered += 1
    return entered


@kernel
def run_stage(engine: Engine, count: int, level: float, entered: int) -> int:
    """Run the chains in `moved` to the level. One that is already there enters in zero steps."""
    engine.age = 0
    while count:
        entered = set_aside(engine, count, level, entered)
        count = advance_kept(engine, count)
    return entered


@helper
def list_crossings(engine: Engine, count: int, zone: Floats, lower: Floats, upper: Floats) -> int:
    """Put in `listed` the kept chains whose height has left the bounds of their zone."""
    height, keep, listed = engine.moved[engine.rows.height], engine.keep, engine.listed
    found = unsigned(0)
    for i in range(count):
        z = unsigned(int(zone[i]))
        listed[found] = i  # it is overwritten unless it counts, which spares a branch
        found += unsigned(((height[i] < lower[z]) | (height[i] >= upper[z])) & keep[i])
    return signed(found)


@helper
def close_stage(
    engine: Engine, tally: Tally, stage: int, entered: int, log_weight: float
) -> tuple[float, float]:
    """Credit the `entered` chains in `aside`, whose weights have the common factor `log_weight`.

    Returns that factor, which may have changed, and the total of their own weights. The total is 0
    if the replication is over: no chain is left, or all are in the rare set already.
    """
    log_weight += share_one_scale(engine, entered)
    height, hits = engine.aside[engine.rows.height], 0
    for i in range(entered):
        hits += height[i] == math.inf
    finished = hits == entered
    for passed in range(stage, len(tally.log_reached) if finished else stage + 1):
        credit(engine, tally, passed, 0, entered, log_weight)
    return log_weight, 0.0 if finished else total_weight(engine, 0, entered)


@helper
def _rank_parents(engine: Engine, first: int, end: int) -> None:
    """Put ``aside[first:end]`` in `order`, counted from `first`. `scratch` gets equal weights."""
    for row in range(len(engine.aside)):
        copy_row(engine.aside[row][first:], engine.moved[row], end - first)
    for i in range(end - first):
        engine.keep[i] = 1
    engine.sampler.rank(end - first)
    for i in range(end - first):
        engine.scratch[i] = 1.0


@helper
def _bear_children(engine: Engine, first: int, count: int) -> None:
    ancestors = engine.ancestors
    for i in range(count):
        ancestors[i] += first
    gather(engine.aside, ancestors, count, engine.moved)
    begin_stage(engine, count)


@kernel
def resample(engine: Engine, entered: int, count: int, random: bool) -> None:
    """Fill `moved` with `count` children of the chains in `aside`, in order and of weight 1."""
    _rank_parents(engine, 0, entered)
    parents, weighted = engine.order[:entered], engine.rows.weight != ABSENT
    weights = engine.aside[engine.rows.weight] if weighted else engine.scratch
    total, stream = row_sum(weights, entered), engine.stream
    if random:
        multinomial(weights, parents, total, stream, count, engine.ancestors)
    elif engine.independent and not weighted:
        balanced(parents, stream, count, engine.ancestors)
    else:
        systematic(weights, parents, count / total, uniform(stream), count, engine.ancestors)
    _bear_children(engine, 0, count)
    if weighted:
        engine.moved[engine.rows.weight][:count] = 1.0


@kernel
def split(engine: Engine, first: int, end: int, factor: float) -> int:
    """Fill `moved` with about `factor` children of each of ``aside[first:end]``, and count them."""
    _rank_parents(engine, first, end)
    parents, offset = engine.order[: end - first], uniform(engine.stream)
    count = systematic(engine.scratch, parents, factor, offset, engine.capacity, engine.ancestors)
    need_room(engine, count)
    _bear_children(engine, first, count)
    return count
