"""Scouts: a share of the population that is dealt out by a rule that ignores V.

Where V is too low no chain goes, and so nothing would show that it is. So for each coordinate, and
for the height, the range of the live chains is cut into bins. Every bin gets the same number of
children, in proportion to weight within it. That is the weighted ensemble of Huber and Kim (1996),
one coordinate at a time. A chain's children from both rules add up, so the estimate stays unbiased.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from arrayrqmc.engine import Engine, row_sum
from arrayrqmc.native import Flags, Floats, Indices, Integers, Struct, helper
from arrayrqmc.native.arrays import zero_indices
from arrayrqmc.native.elementary import fast_exp, fast_log, held, rough_exp
from arrayrqmc.native.primitives import unsigned
from arrayrqmc.ordering import key_range
from arrayrqmc.splitting.resampling import resample_sorted

_BINS = 16
_TURNS = 4  # an addition takes about this many times as long to finish as to begin
_LEAST_MEAN = 1e-300  # a chain with fewer children than this has none, and needs no logarithm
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
    rate: Floats  # of each chain, its children for each unit of weight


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
        np.zeros(bins * _TURNS),
        np.zeros(size),
    )


@helper
def _add_up_bins(scouts: Scouts, count: int) -> None:
    """Neighbours mostly share a bin, so they take turns at several totals and need not wait."""
    weight, bins, totals = scouts.weight, scouts.bin, scouts.totals
    for k in range(len(totals)):
        totals[k] = 0.0
    for i in range(count):
        totals[unsigned(bins[i] * _TURNS + i % _TURNS)] += weight[i]
    for k in range(len(totals) // _TURNS):
        totals[k] = row_sum(totals[k * _TURNS :], _TURNS)


@helper
def _spread_along(scouts: Scouts, values: Floats, count: int, negligible: float) -> float:
    """Give one child to each bin that matters, and return how many that makes."""
    bins, totals, rate = scouts.bin, scouts.totals, scouts.rate
    lowest, highest = key_range(values, scouts.matters, count)
    size = len(totals) // _TURNS
    scale = size / (highest - lowest)
    if not 0 < scale < math.inf:
        return 0.0
    for i in range(count):
        bins[i] = np.int32(held((values[i] - lowest) * scale, 0.0, size - 1.0))
    _add_up_bins(scouts, count)
    made = 0.0
    for k in range(size):
        for_each_weight = 1 / max(totals[k], negligible)
        made += totals[k] * for_each_weight
        totals[k] = for_each_weight
    for i in range(count):
        rate[i] += totals[bins[i]]
    return made


@helper
def resample_with_scouts(
    scouts: Scouts, engine: Engine, count: int, log_total: float, number: float, means: Floats
) -> int:
    """`resample_sorted` with up to `number` children beyond the `means`, and correct log weights.

    `log_total` is about log (G + S), less the largest log V.
    """
    weight, rate, matters, keep = scouts.weight, scouts.rate, scouts.matters, engine.keep
    log_weight = engine.moved[engine.rows.log_weight]
    largest = key_range(log_weight, keep, count)[1]
    negligible = _NEGLIGIBLE * fast_exp(log_total - largest)
    for i in range(count):
        weight[i] = rough_exp(log_weight[i] - largest) if keep[i] else 0.0
        rate[i] = 0.0
    for i in range(count):  # a stray chain of no weight must not stretch the bins
        matters[i] = weight[i] * count > negligible
    made = 0.0
    for row in scouts.rows:
        made += _spread_along(scouts, engine.moved[row], count, negligible)
    scale = number / max(made, 1.0)
    for i in range(count):
        means[i] += weight[i] * rate[i] * scale
    for i in range(count):
        log_weight[i] -= fast_log(means[i] if means[i] > _LEAST_MEAN else 1.0)
    return resample_sorted(engine, count, means, 1.0, False)
