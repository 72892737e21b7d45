"""Splitting and roulette at every step, steered by a density.

After each step a chain gets a random number of children, and each weighs its parent's weight over
the mean of that number. Any such rule is unbiased. Both rules here aim to keep weight × density
level. See Melas, "On simulating finite Markov chains by the splitting and roulette approach".
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from arrayrqmc.errors import check_function, one_of
from arrayrqmc.native.arrays import Floats
from arrayrqmc.native.kernels import helper, kernel
from arrayrqmc.native.plugins import Plugin
from arrayrqmc.native.primitives import signed
from arrayrqmc.native.structs import Struct, struct
from arrayrqmc.problems.chain import Function, settle
from arrayrqmc.problems.recipes import recipe_for
from arrayrqmc.problems.statements import RareEvent
from arrayrqmc.sampling.engine import Engine, advance, launch
from arrayrqmc.sampling.layout import Layout
from arrayrqmc.splitting.method import Method, Plan, Tally, Tuning
from arrayrqmc.splitting.scoring import credit
from arrayrqmc.splitting.spawning import spawn
from arrayrqmc.splitting.stages import set_aside

_WINDOW = 0.5, 2.0


@struct
class Rule(Struct):
    """How many children each chain is to have, on average."""

    engine: Engine
    window: bool
    previous: Floats  # the density of each chain's last state
    means: Floats
    centre: float = 1.0  # of the window


@helper
def begin(rule: Rule, count: int) -> None:
    """Take the chains' starting density as the norm."""
    height, total = rule.engine.moved[rule.engine.height], 0.0
    for i in range(count):
        total += height[i] / count if abs(height[i]) < math.inf else 0.0
    rule.centre = total
    if not rule.window:
        for i in range(count):
            rule.previous[i] = height[i]


@helper
def _follow_density(rule: Rule, count: int) -> None:
    engine, previous, means = rule.engine, rule.previous, rule.means
    height, weight = engine.moved[engine.height], engine.moved[engine.weight]
    for i in range(count):
        means[i], previous[i] = height[i] / previous[i], height[i]
    for i in range(count):
        weight[i] /= means[i]


@helper
def _keep_in_window(rule: Rule, count: int) -> None:
    engine, means, scale = rule.engine, rule.means, 1 / rule.centre
    height, weight = engine.moved[engine.height], engine.moved[engine.weight]
    for i in range(count):
        load = weight[i] * height[i] * scale
        means[i] = load if load < _WINDOW[0] else np.ceil(load * (1 / _WINDOW[1]))
        weight[i] /= means[i]


@kernel
def branch(rule: Rule, count: int) -> int:
    """Replace the kept chains of `moved` by their children, in `live`."""
    if rule.window:
        _keep_in_window(rule, count)
    else:
        _follow_density(rule, count)
    return spawn(rule.engine, count, rule.means, 1.0, rule.engine.independent)


@struct
class _Run(Struct):
    rule: Rule
    tally: Tally


@kernel
def _replicate(run: _Run, n: int) -> int:
    engine = run.rule.engine
    count = launch(engine, n)
    begin(run.rule, count)
    while count:
        hits = set_aside(engine, count, math.inf, signed(0))
        credit(engine, run.tally, signed(0), signed(0), hits, 0.0)
        count = branch(run.rule, count)
        if count:
            advance(engine, count)
    run.tally.cost[0] = engine.steps
    return 0


def _plan(event: RareEvent, density: Function, window: bool) -> Plan:
    def bind(engine: Engine, layout: Layout, tally: Tally) -> Plugin:
        rule = Rule(engine, window, engine.moved[layout.row("previous")], np.zeros(engine.room))
        return Plugin(_replicate, _Run(rule, tally))

    extras = ("weight",) if window else ("weight", "previous")
    recipe = recipe_for(event, density, "density")
    return Plan(recipe, bind, (event.threshold,), extras=extras, room=lambda n, _: 2 * n)


@dataclass(frozen=True)
class Branching(Method[RareEvent]):
    """On a move from x to y, a chain becomes ``density(y) / density(x)`` chains on average.

    Parameters
    ----------
    density : callable
        A positive function of the state. For a rare event, about its probability from there.
    scoring : {"arrival", "after"}
        Whether a visit counts with the parent's weight, or once for each child, as Melas has it.
        The first has less variance. A rare event's hits end their paths, so both agree there.
    """

    density: Function
    scoring: Literal["arrival", "after"] = "arrival"

    def __post_init__(self) -> None:
        check_function("density", self.density, optional=False)
        settle(self, scoring=one_of("scoring", self.scoring, ["arrival", "after"]))

    def plan(self, problem: RareEvent, tuning: Tuning) -> Plan:
        return _plan(problem, self.density, window=False)


@dataclass(frozen=True)
class WeightWindow(Method[RareEvent]):
    """Keep each chain's weight × density within a factor of two of its value at the start.

    Above the window a chain is split, and below it plays roulette. The weight includes the
    chain's `likelihood`, so this also tames importance sampling.

    Parameters
    ----------
    density : callable
        As for `Branching`.
    """

    density: Function

    def __post_init__(self) -> None:
        check_function("density", self.density, optional=False)

    def plan(self, problem: RareEvent, tuning: Tuning) -> Plan:
        return _plan(problem, self.density, window=True)
