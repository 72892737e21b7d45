"""Credit chains that have reached a level, or the rare set, to a replication's tally."""

import math

import numpy as np

from arrayrqmc.native.kernels import helper, kernel
from arrayrqmc.sampling.engine import Engine, row_sum
from arrayrqmc.sampling.layout import ABSENT
from arrayrqmc.splitting.method import Tally


@helper
def total_weight(engine: Engine, first: int, end: int) -> float:
    """The weight of the chains in ``aside[first:end]``."""
    if engine.weight == ABSENT:
        return float(end - first)
    return row_sum(engine.aside[engine.weight][first:], end - first)


@helper
def _total_value(engine: Engine, first: int, end: int) -> float:
    if engine.value == ABSENT:
        return total_weight(engine, first, end)
    total = 0.0
    for i in range(first, end):
        weight = 1.0 if engine.weight == ABSENT else engine.aside[engine.weight, i]
        total += weight * engine.aside[engine.value, i]
    return total


@kernel
def credit(
    engine: Engine, tally: Tally, stage: int, first: int, end: int, log_weight: float
) -> None:
    """Count ``aside[first:end]`` as having passed `stage`. The last stage ends in the rare set.

    Each chain's own weight is multiplied by ``exp(log_weight)``, which no float need hold.
    """
    if first == end:
        return
    log_total = log_weight + math.log(total_weight(engine, first, end))
    tally.reached[stage] = np.logaddexp(tally.reached[stage], log_total)
    tally.chains[stage] += end - first
    if stage == len(tally.reached) - 1:
        if tally.sums[0] == 0:
            tally.scale = log_weight
        elif log_weight > tally.scale:
            tally.sums[0] *= math.exp(tally.scale - log_weight)
            tally.scale = log_weight
        tally.sums[0] += _total_value(engine, first, end) * math.exp(log_weight - tally.scale)
    if tally.watched:
        tally.sighting.stage, tally.sighting.first = stage, first
        tally.sighting.log_weight = log_weight
        tally.witness(end)
