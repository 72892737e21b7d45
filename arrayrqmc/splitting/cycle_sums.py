"""Add up the visits of regenerative cycles.

A visit of weight w to state x adds w × duration(x) to the time, and that times value(x) to each
value's sum. The sums may be kept by bin, which gives a whole distribution at the cost of one
addition a step. These bins, and the visits that count after branching, are what `payoffs` lacks.
"""

from typing import NamedTuple

import numpy as np

from arrayrqmc.compiler import ModelSpec
from arrayrqmc.engine import Engine, Layout, row_sum
from arrayrqmc.native import Floats, Struct, helper
from arrayrqmc.problems import Function


class Bins(NamedTuple):
    """Equal bins of a function of the state. The outer two take all that is beyond them."""

    function: Function
    low: float
    width: float
    number: int


class CycleSums(Struct):
    """The sums, and the rows of `moved` that they read. A row that the spec lacks is empty."""

    by_bin: Floats  # a row for each bin: the time, then each value
    values: Floats
    duration: Floats
    binned: Floats  # the function of `Bins`
    low: float
    width: float
    products: Floats


def make_sums(by_bin: Floats, engine: Engine, layout: Layout, bins: Bins | None) -> CycleSums:
    values = layout.rows("value")
    return CycleSums(
        by_bin=by_bin,
        values=engine.moved[values.start : values.stop],
        duration=layout.row_of(engine.moved, "duration"),
        binned=layout.row_of(engine.moved, "bin"),
        low=bins.low if bins else 0.0,
        width=bins.width if bins else 1.0,
        products=engine.scratch,
    )


@helper
def _add_by_bin(sums: CycleSums, times: Floats, count: int) -> None:
    by_bin, values, binned, low = sums.by_bin, sums.values, sums.binned, sums.low
    scale, last = 1 / sums.width, len(by_bin) - 1.0
    for i in range(count):
        own = by_bin[int(min(max((binned[i] - low) * scale + 0.5, 0.0), last))]
        own[0] += times[i]
        for k in range(len(values)):
            own[k + 1] += times[i] * values[k, i]


@helper
def add_visits(sums: CycleSums, visits: Floats, count: int) -> None:
    """Count the chains in `moved` with the weights `visits`, which become their times."""
    duration, products = sums.duration, sums.products
    if len(duration):
        for i in range(count):
            visits[i] *= duration[i]
    if len(sums.binned):
        _add_by_bin(sums, visits, count)
        return
    sums.by_bin[0, 0] += row_sum(visits, count)
    for k in range(len(sums.values)):
        values = sums.values[k]
        for i in range(count):
            products[i] = visits[i] * values[i]
        sums.by_bin[0, k + 1] += row_sum(products, count)


def visit_to_start(spec: ModelSpec, bins: Bins | None, shape: tuple[int, int]) -> Floats:
    """What one visit of weight 1 to the start adds to the sums."""
    calls, chain, sums = spec.calls(), spec.chain, np.zeros(shape)
    at = {
        name: calls[name].evaluate(chain.params, chain.start)
        for name in calls.keys() & {"value", "duration", "bin"}
    }
    place = round((at["bin"] - bins.low) / bins.width) if bins else 0
    sums[place] = np.append(1.0, at.get("value", [])) * at.get("duration", 1.0)
    return sums
