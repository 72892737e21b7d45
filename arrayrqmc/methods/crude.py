"""Simulation without splitting."""

import math
from dataclasses import dataclass

from arrayrqmc.compiler import ModelSpec, infer_types, model_spec
from arrayrqmc.engine import Engine, Layout, advance_kept, largest_term, launch, weighted_sum
from arrayrqmc.methods.base import Method
from arrayrqmc.methods.fixed_effort import FixedEffort
from arrayrqmc.native import Integers, Plugin, Struct, kernel
from arrayrqmc.pilots import PilotResult
from arrayrqmc.problems import Expectation, Problem, RareEvent, SteadyState
from arrayrqmc.splitting import Plan, Tally, add_to_sum, cycle_plan, mark, payoff_plan, payoff_terms


class _Costs(Struct):
    engine: Engine
    tally: Tally
    terms: Integers  # by functional, the rows of its running and its final cost


@kernel
def _replicate(run: _Costs, n: int) -> int:
    # Only the total is wanted, so no chain has to carry its own cost through the sorts.
    engine, tally = run.engine, run.tally
    count = launch(engine, n)
    while count:
        for k in range(len(run.terms)):
            for row in run.terms[k]:
                total, log_scale = weighted_sum(engine, engine.moved, row, 0, count)
                add_to_sum(tally, k, total, log_scale)
                if total:
                    log_term = math.log(largest_term(engine, row, count)) + log_scale
                    tally.log_heaviest[k] = max(tally.log_heaviest[k], log_term)
        mark(engine, count, math.inf)
        count = advance_kept(engine, count)
    return 0


def _cost_plan(spec: ModelSpec) -> Plan:
    def bind(engine: Engine, layout: Layout, tally: Tally) -> Plugin:
        return Plugin(_replicate, _Costs(engine, tally, payoff_terms(layout)))

    return payoff_plan(Plan(spec, bind, tracks_heaviest=True), infer_types(spec))


@dataclass(frozen=True)
class Crude(Method[Problem]):
    """Simulation without splitting: n chains run from the start to their end.

    For a steady state it runs n regenerative cycles. It suits a mean that does not depend on rare
    paths, and is a baseline for the other methods. It runs under every sampler, except that a
    steady state cannot use `ClassicalRQMC`.

    References
    ----------
    This work applies array-RQMC to chains without splitting:

    - L'Ecuyer, Lécot and Tuffin (2008). A randomized quasi-Monte Carlo simulation method for Markov
      chains.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> option = aq.models.asian_call()
    >>> result = aq.estimate(option, aq.Crude(), n=1024, rng=1)
    >>> abs(result.mean - option.exact) < 0.05
    True
    """

    problems = (RareEvent, Expectation, SteadyState)

    def samplers_for(self, problem: Problem) -> tuple[str, ...]:
        if isinstance(problem, SteadyState):
            return "mc", "array-rqmc"
        return "mc", "rqmc", "array-rqmc"

    def plan(self, problem: Problem, found: PilotResult) -> Plan:
        if isinstance(problem, RareEvent):
            return FixedEffort(levels=1).plan(problem, found)
        if isinstance(problem, SteadyState):
            return cycle_plan(problem)
        return _cost_plan(model_spec(problem))
