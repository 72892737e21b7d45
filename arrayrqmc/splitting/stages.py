"""A stage: run a population until every chain has reached a level or stopped, then resample."""

import math

from arrayrqmc.native.kernels import helper, kernel
from arrayrqmc.native.primitives import unsigned
from arrayrqmc.native.streams import uniform
from arrayrqmc.ordering.base import gather
from arrayrqmc.sampling.engine import (
    Engine,
    advance,
    begin_stage,
    copy_chain,
    copy_row,
)
from arrayrqmc.splitting.resampling import balanced, multinomial, systematic


@helper
def mark(engine: Engine, count: int, level: float) -> int:
    """Keep the live chains that are below the level, and count those that are not."""
    height, keep = engine.moved[engine.height], engine.keep
    arrivals = 0
    for i in range(count):
        keep[i] = (height[i] > -math.inf) & (height[i] < level)
        arrivals += height[i] >= level
    return arrivals


@helper
def set_aside(engine: Engine, count: int, level: float, entered: int) -> int:
    """Add to the `entered` chains in `aside` those that have reached the level."""
    end = entered + mark(engine, count, level)
    moved, aside = engine.moved, engine.aside
    height, i = moved[engine.height], unsigned(count)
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
    while True:
        entered = set_aside(engine, count, level, entered)
        count = engine.regroup(count)
        if count == 0:
            return entered
        advance(engine, count)


@helper
def all_hit(engine: Engine, entered: int) -> bool:
    """Whether every chain in `aside` is in the rare set."""
    height, hits = engine.aside[engine.height], 0
    for i in range(entered):
        hits += height[i] == math.inf
    return hits == entered


@kernel
def resample(engine: Engine, entered: int, count: int, random: bool) -> None:
    """Fill `moved` with `count` children of the chains in `aside`, in sorted order."""
    for row in range(len(engine.aside)):
        copy_row(engine.aside[row], engine.moved[row], entered)
    engine.keep[:entered] = 1
    engine.rank(entered)
    order, picks, shares = engine.order, engine.picks, engine.shares[:entered]
    shares[:] = 1.0
    if random:
        multinomial(shares, float(entered), engine.stream, count, picks)
    elif engine.independent:
        balanced(entered, engine.stream, count, picks)
    else:
        systematic(shares, count / entered, uniform(engine.stream), count, picks)
    for i in range(count):
        picks[i] = order[picks[i]]
    gather(engine.aside, picks, count, engine.moved)
    begin_stage(engine, count)
