"""Simulation without splitting."""

import math
from dataclasses import dataclass

import numpy as np

from arrayrqmc.native.arrays import Floats
from arrayrqmc.native.kernels import kernel
from arrayrqmc.native.plugins import Plugin
from arrayrqmc.native.structs import Struct, struct
from arrayrqmc.problems.recipes import Recipe, recipe_for
from arrayrqmc.problems.statements import Expectation, Problem, RareEvent, SteadyState
from arrayrqmc.sampling.engine import Engine, advance, launch, weighted_sum
from arrayrqmc.sampling.layout import Layout
from arrayrqmc.splitting.cycles import cycle_plan
from arrayrqmc.splitting.fixed_effort import FixedEffort
from arrayrqmc.splitting.method import Method, Plan, Tally, Tuning
from arrayrqmc.splitting.stages import mark


@struct
class _Run(Struct):
    engine: Engine
    tally: Tally
    costs: Floats  # the rows of the running and the final cost


@kernel
def _add_costs(run: _Run, n: int) -> int:
    # Only the total is wanted, so no chain has to carry its own cost through the sorts.
    engine, total = run.engine, 0.0
    count = launch(engine, n)
    while count:
        for row in range(len(run.costs)):
            total += weighted_sum(engine, run.costs[row], count)
        mark(engine, count, math.inf)
        count = engine.regroup(count)
        if count:
            advance(engine, count)
    run.tally.sums[0] = total
    return 0


def cost_plan(recipe: Recipe) -> Plan:
    """The plan that adds up all of a recipe's readings along each path."""

    def bind(engine: Engine, layout: Layout, tally: Tally) -> Plugin:
        costs = engine.moved[engine.height + 1 :][: len(recipe.readings)]
        return Plugin(_add_costs, _Run(engine, tally, costs))

    return Plan(recipe, bind)


@dataclass(frozen=True)
class Crude(Method[Problem]):
    """No splitting: n chains run from the start to their end, or n cycles for a steady state."""

    samplers = ("mc", "rqmc", "array-rqmc")
    problems = (RareEvent, Expectation, SteadyState)

    def samplers_for(self, problem: Problem) -> tuple[str, ...]:
        return ("mc", "array-rqmc") if isinstance(problem, SteadyState) else self.samplers

    def plan(self, problem: Problem, tuning: Tuning) -> Plan:
        if isinstance(problem, RareEvent):
            return FixedEffort(levels=1).plan(problem, {"levels": np.zeros(0)})
        if isinstance(problem, SteadyState):
            return cycle_plan(problem)
        return cost_plan(recipe_for(problem))
