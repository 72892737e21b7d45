"""What one replication reports, and how chains are credited to it.

Each of the n chains starts with weight 1. The replication's value is

    sums × exp(log_scale) / n,

where for a rare event the sum is that of weight × value over the chains that hit.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from arrayrqmc.engine import ABSENT, Engine, weighted_sum
from arrayrqmc.native import Floats, Plugin, Struct, helper, kernel, python_plugin


class Tally(Struct):
    """The running totals of one replication."""

    sums: Floats
    # By functional, if the method knows them:
    log_heaviest: Floats  # the most that one chain was worth
    log_sizes: Floats  # the total of weight × |payoff|
    # By stage:
    log_reached: Floats  # the weight that reached its level
    arrivals: Floats  # the chains that did
    stage_steps: Floats  # with only one stage, the simulator fills this in
    notes: Floats  # whatever else a pilot wants to know, such as the states that were visited
    # If `observed`, `credit` leaves its arguments below and calls the observer, with its `end`.
    observer: Plugin
    observed: bool
    stage: int = 0
    first: int = 0
    log_weight: float = 0.0

    log_scale: float = 0.0


class Records(NamedTuple):
    """The tallies of some replications, one in each row. Weights and sums are divided by n."""

    steps: Floats
    log_scale: Floats
    log_heaviest: Floats
    sums: Floats
    log_reached: Floats
    stage_steps: Floats
    arrivals: Floats
    log_sizes: Floats
    notes: Floats

    @classmethod
    def join(cls, parts: "list[Records]") -> "Records":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def head(self, count: int) -> "Records":
        return Records(*(column[:count] for column in self))


Observer = Callable[[Tally, int], None]


def make_tally(records: Records, observer: Observer | None) -> Tally:
    """One with the shape of these records."""
    stages = records.log_reached.shape[1]
    tally: Tally = Tally(
        sums=np.zeros(records.sums.shape[1]),
        log_heaviest=np.zeros(records.log_heaviest.shape[1]),
        log_sizes=np.zeros(records.log_sizes.shape[1]),
        log_reached=np.zeros(stages),
        arrivals=np.zeros(stages),
        stage_steps=np.zeros(stages),
        notes=np.zeros(records.notes.shape[1]),
        observer=python_plugin(lambda end: observer(tally, end) if observer else None),
        observed=observer is not None,
    )
    return tally


@helper
def add_to_sum(tally: Tally, k: int, amount: float, log_scale: float) -> None:
    """Add ``amount * exp(log_scale)``, which no float need hold, to a replication's sum k."""
    if amount == 0:
        return
    sums, empty = tally.sums, True
    for each in sums:
        empty &= each == 0
    if empty or log_scale > tally.log_scale:
        if not empty:
            for other in range(len(sums)):
                sums[other] *= math.exp(tally.log_scale - log_scale)
        tally.log_scale = log_scale
    sums[k] += amount * math.exp(log_scale - tally.log_scale)


@kernel
def credit(
    engine: Engine, tally: Tally, stage: int, first: int, end: int, log_weight: float
) -> None:
    """Count ``aside[first:end]`` as having passed `stage`. The last stage ends in the rare set.

    Each chain's own weight is multiplied by ``exp(log_weight)``, which no float need hold.
    """
    if first == end:
        return
    weight, log_scale = weighted_sum(engine, engine.aside, ABSENT, first, end)
    log_total = log_weight + log_scale + math.log(weight)
    tally.log_reached[stage] = np.logaddexp(tally.log_reached[stage], log_total)
    tally.arrivals[stage] += end - first
    if stage == len(tally.log_reached) - 1:
        value, log_scale = weighted_sum(engine, engine.aside, engine.rows.value, first, end)
        add_to_sum(tally, 0, value, log_weight + log_scale)
    if tally.observed:
        tally.stage, tally.first, tally.log_weight = stage, first, log_weight
        tally.observer(end)
