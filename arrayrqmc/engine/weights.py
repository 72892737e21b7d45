"""The chains' weights, which a product of likelihood ratios can take past the range of a float.

A chain's weight is ``weight * exp(log_scale)``, from two rows that it carries. The scale is 0 until
the weight strays far from 1, and `Engine.rescaled` says whether that has happened to any chain. So
an ordinary run pays for one comparison a step. A method that changes every weight at every step has
its chains carry the one row `log_weight` instead.
"""

import math

from arrayrqmc.engine.layout import ABSENT
from arrayrqmc.engine.population import Engine, row_sum
from arrayrqmc.native import Floats, helper
from arrayrqmc.native.elementary import fast_exp
from arrayrqmc.native.primitives import float_max


@helper
def _largest_scale(engine: Engine, table: Floats, row: int, first: int, end: int) -> float:
    """Among the chains that count for anything, or 0 if none does."""
    largest = -math.inf
    for i in range(first, end):
        if table[engine.rows.weight, i] != 0 and (row == ABSENT or table[row, i] != 0):
            largest = max(largest, table[engine.rows.log_scale, i])
    return largest if largest > -math.inf else 0.0


@helper
def relative_weights(log_weight: Floats, count: int, out: Floats) -> float:
    """Fill `out` with each weight over the largest, and return the log of that one."""
    largest = -math.inf
    for i in range(count):
        largest = float_max(largest, log_weight[i])
    for i in range(count):
        out[i] = fast_exp(log_weight[i] - largest) if log_weight[i] > -math.inf else 0.0
    return largest


@helper
def _sum_from_logs(
    engine: Engine, table: Floats, row: int, first: int, end: int
) -> tuple[float, float]:
    count, products = end - first, engine.scratch
    largest = relative_weights(table[engine.rows.log_weight][first:], count, products)
    if row != ABSENT:
        for i in range(count):
            products[i] *= table[row, first + i]
    return row_sum(products, count), largest if largest > -math.inf else 0.0


@helper
def weighted_sum(
    engine: Engine, table: Floats, row: int, first: int, end: int
) -> tuple[float, float]:
    """The sum of weight × ``table[row]`` over some chains, as a number and the log of its scale.

    With `row` absent, it is the sum of the weights.
    """
    count = end - first
    if engine.rows.log_weight != ABSENT:
        return _sum_from_logs(engine, table, row, first, end)
    if engine.rows.weight == ABSENT:
        return (float(count) if row == ABSENT else row_sum(table[row][first:], count)), 0.0
    weight, products = table[engine.rows.weight][first:], engine.scratch
    for i in range(count):
        products[i] = weight[i] if row == ABSENT else weight[i] * table[row, first + i]
    if not engine.rescaled:
        return row_sum(products, count), 0.0
    log_scale = _largest_scale(engine, table, row, first, end)
    for i in range(count):
        products[i] *= math.exp(min(table[engine.rows.log_scale, first + i] - log_scale, 0.0))
    return row_sum(products, count), log_scale


@helper
def largest_term(engine: Engine, row: int, count: int) -> float:
    """The size of the largest term in the `weighted_sum` just taken over ``moved[row]``."""
    terms = engine.moved[row] if engine.rows.weight == ABSENT else engine.scratch
    largest = 0.0
    for i in range(count):
        largest = float_max(largest, abs(terms[i]))
    return largest


@helper
def share_one_scale(engine: Engine, count: int) -> float:
    """Take a common factor out of the first weights in `aside`, and return its log.

    Resampling needs only their ratios.
    """
    if not engine.rescaled:
        return 0.0
    common = _largest_scale(engine, engine.aside, ABSENT, 0, count)
    weight, log_scale = engine.aside[engine.rows.weight], engine.aside[engine.rows.log_scale]
    for i in range(count):
        weight[i] *= math.exp(min(log_scale[i] - common, 0.0))
        log_scale[i] = 0.0
    return common


@helper
def total_weight(engine: Engine, first: int, end: int) -> float:
    """The weight of the chains in ``aside[first:end]``, which must have no `log_scale`."""
    if engine.rows.weight == ABSENT:
        return float(end - first)
    return row_sum(engine.aside[engine.rows.weight][first:], end - first)
