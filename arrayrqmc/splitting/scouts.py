"""Scouts: a share of the population that is dealt out by a rule that ignores V.

Where V is too low no chain goes, and so nothing would show that it is. So for each coordinate, and
for the height, the range of the live chains is cut into bins. Every bin gets the same number of
children, in proportion to weight within it. That is the weighted ensemble of Huber and Kim, one
coordinate at a time. A chain's children from both rules add up, so the estimate stays unbiased.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from arrayrqmc.engine import Engine
from arrayrqmc.native import Flags, Floats, Indices, Integers, Struct, helper
from arrayrqmc.native.arrays import zero_indices
from arrayrqmc.native.elementary import fast_exp
from arrayrqmc.ordering import key_range

_BINS = 16
# V is at most 1, so a bin can add no more than its weight. It fades out below this share of the
# estimate, which is small enough to keep a route that holds 1%.
_NEGLIGIBLE = 1e-3


class Scouting(NamedTuple):
    """The scouts' share of the population. With `patience`, the run is only for looking around:
    their number does not fall as the event is found, and it is cut off after so many steps."""

    share: float
    patience: int = 0
    log_probability: float = math.nan  # of the event, if V does not give it


class Scouts(Struct):
    """The rows of `moved` to spread the scouts along, and room to work in."""

    share: float
    patience: int
    log_probability: float
    rows: Integers
    weight: Floats  # of each chain, over the largest
    matters: Flags
    bin: Indices
    totals: Floats  # by bin
    children: Floats


def make_scouts(
    engine: Engine, rows: Iterable[int], scouting: Scouting, bins: int = _BINS
) -> Scouts:
    size = engine.capacity
    return Scouts(
        *scouting,
        np.array(rows, np.int64),
        np.zeros(size),
        np.zeros(size, np.uint8),
        zero_indices(size),
        np.zeros(bins),
        np.zeros(size),
    )


@helper
def _spread_along(scouts: Scouts, values: Floats, count: int, negligible: float) -> float:
    """Give one child to each bin that matters, and return how many that makes."""
    weight, bins, totals, children = scouts.weight, scouts.bin, scouts.totals, scouts.children
    lowest, highest = key_range(values, scouts.matters, count)
    scale = len(totals) / (highest - lowest)
    if not 0 < scale < math.inf:
        return 0.0
    last = len(totals) - 1.0
    for i in range(count):
        position = (values[i] - lowest) * scale
        position = position if position > 0 else 0.0
        bins[i] = np.int32(position if position < last else last)
    totals[:] = 0.0
    for i in range(count):
        totals[bins[i]] += weight[i]
    made = 0.0
    for k in range(len(totals)):
        for_each_weight = 1 / max(totals[k], negligible)
        made += totals[k] * for_each_weight
        totals[k] = for_each_weight
    for i in range(count):
        children[i] += weight[i] * totals[bins[i]]
    return made


@helper
def add_scouts(
    scouts: Scouts,
    engine: Engine,
    count: int,
    log_weight: Floats,
    log_total: float,
    number: float,
    means: Floats,
) -> None:
    """Add up to `number` children to the chains' `means`.

    `log_total` is about log (G + S), less the largest log V.
    """
    weight, children, keep = scouts.weight, scouts.children, engine.keep
    largest = key_range(log_weight, keep, count)[1]
    negligible = _NEGLIGIBLE * fast_exp(log_total - largest)
    for i in range(count):
        weight[i] = fast_exp(log_weight[i] - largest) if keep[i] else 0.0
    for i in range(count):  # a stray chain of no weight must not stretch the bins
        scouts.matters[i] = weight[i] * count > negligible
    children[:count] = 0.0
    made = 0.0
    for row in scouts.rows:
        made += _spread_along(scouts, engine.moved[row], count, negligible)
    scale = number / max(made, 1.0)
    for i in range(count):
        means[i] += children[i] * scale
