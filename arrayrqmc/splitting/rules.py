"""The two rules by which a density d sets a chain's mean number of children at each step.

On a move from x to y, a chain of weight w has on average

    branching:      d(y) / d(x) children;
    weight window:  L children if L = w d(y) / d(start) is below 1/2, and otherwise ceil(L / 2).

Each child weighs w over that mean, so any rule is unbiased. Both aim to keep w d level.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from arrayrqmc.engine import Engine, Layout
from arrayrqmc.native import Floats, Struct, helper, kernel
from arrayrqmc.splitting.resampling import resample_sorted

_LIGHTEST, _HEAVIEST = 0.5, 2.0  # the window, which is wide enough to leave most chains alone


class BoundRule(Struct):
    """A rule, bound to one thread's engine."""

    engine: Engine
    window: bool
    previous: Floats  # the density of each chain's last state
    means: Floats  # of each chain's number of children
    centre: float = 1.0  # of the window


class DensityRule(NamedTuple):
    """A density, whether it sets a weight window, and whether visits count after branching."""

    density: Any
    window: bool = False
    after: bool = False

    @property
    def extras(self) -> tuple[str, ...]:
        return ("weight",) if self.window else ("weight", "previous")

    def bind(self, engine: Engine, layout: Layout) -> BoundRule:
        previous = layout.row_of(engine.moved, "previous")
        return BoundRule(engine, self.window, previous, np.zeros(engine.capacity))


@helper
def begin(rule: BoundRule, count: int) -> None:
    """Take the chains' starting density as the norm."""
    height, total = rule.engine.moved[rule.engine.rows.height], 0.0
    for i in range(count):
        total += height[i] / count if abs(height[i]) < math.inf else 0.0
    rule.centre = total
    if not rule.window:
        for i in range(count):
            rule.previous[i] = height[i]


@helper
def _follow_density(rule: BoundRule, count: int) -> None:
    engine, previous, means = rule.engine, rule.previous, rule.means
    height, weight = engine.moved[engine.rows.height], engine.moved[engine.rows.weight]
    for i in range(count):
        means[i] = height[i] / previous[i]
        previous[i] = height[i]
    for i in range(count):
        weight[i] /= means[i]


@helper
def _keep_in_window(rule: BoundRule, count: int) -> None:
    engine, means, scale = rule.engine, rule.means, 1 / rule.centre
    height, weight = engine.moved[engine.rows.height], engine.moved[engine.rows.weight]
    for i in range(count):
        means[i] = height[i] * scale
    if engine.rescaled:
        for i in range(count):
            log_relative = math.log(height[i]) - math.log(rule.centre)
            means[i] = math.exp(log_relative + engine.moved[engine.rows.log_scale, i])
    for i in range(count):
        load = weight[i] * means[i]
        means[i] = load if load < _LIGHTEST else np.ceil(load * (1 / _HEAVIEST))
        weight[i] /= means[i]


@kernel
def branch(rule: BoundRule, count: int) -> int:
    """Replace the kept chains of `moved` by their children, in `live`."""
    if rule.window:
        _keep_in_window(rule, count)
    else:
        _follow_density(rule, count)
    return resample_sorted(rule.engine, count, rule.means, 1.0, rule.engine.independent)
