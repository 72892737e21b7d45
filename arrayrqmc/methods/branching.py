"""Splitting and roulette at every step, steered by a density. `splitting.rules` has the two rules.

See Melas, "On simulating finite Markov chains by the splitting and roulette approach", and Booth
and Hendricks, "Importance estimation in forward Monte Carlo calculations".
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from arrayrqmc.checks import one_of, set_fields
from arrayrqmc.compiler import infer_types, model_spec
from arrayrqmc.engine import Engine, Layout, advance, launch
from arrayrqmc.importance import LearnedFunction
from arrayrqmc.methods.base import Method
from arrayrqmc.methods.level_free import LevelFree
from arrayrqmc.native import Plugin, Struct, kernel
from arrayrqmc.pilots import Pilot, PilotResult, learn_density, learned_density, learned_importance
from arrayrqmc.problems import FiniteChain, RareEvent, SteadyState
from arrayrqmc.splitting import Plan, Tally, credit, cycle_plan, event_spec, set_aside
from arrayrqmc.splitting.rules import BoundRule, DensityRule, begin, branch


class _Branching(Struct):
    rule: BoundRule
    tally: Tally


@kernel
def _replicate(run: _Branching, n: int) -> int:
    engine = run.rule.engine
    count = launch(engine, n)
    begin(run.rule, count)
    while count:
        hits = set_aside(engine, count, math.inf, 0)
        credit(engine, run.tally, 0, 0, hits, 0.0)
        count = branch(run.rule, count)
        advance(engine, count)
    return 0


def _event_plan(event: RareEvent, rule: DensityRule, learned: LearnedFunction | None) -> Plan:
    def bind(engine: Engine, layout: Layout, tally: Tally) -> Plugin:
        return Plugin(_replicate, _Branching(rule.bind(engine, layout), tally))

    return Plan(
        event_spec(event, rule.density),
        bind,
        (event.threshold,),
        extras=rule.extras,
        capacity=lambda n, _: 2 * n,
        learned=learned,
    )


@dataclass(frozen=True, eq=False)
class _ByDensity(Method[RareEvent | SteadyState]):
    density: Any

    problems = (RareEvent, SteadyState)

    def __post_init__(self) -> None:
        if isinstance(self.density, str):
            set_fields(self, density=one_of("density", self.density, ["auto"]))
        elif not (callable(self.density) or np.ndim(self.density) == 1):
            raise TypeError(f'density must be a function, an array or "auto", not {self.density!r}')

    @abstractmethod
    def _rule(self, density: Any) -> DensityRule: ...

    def run_pilot(self, problem: RareEvent | SteadyState, pilot: Pilot) -> PilotResult:
        if not isinstance(self.density, str):
            if not (callable(self.density) or isinstance(problem.chain, FiniteChain)):
                raise TypeError("density may be an array only for a chain from Chain.from_matrix")
            return PilotResult()
        if isinstance(problem, RareEvent):
            return LevelFree(steering=False).run_pilot(problem, pilot)
        return learn_density(problem, pilot)

    def plan(self, problem: RareEvent | SteadyState, found: PilotResult) -> Plan:
        if isinstance(problem, RareEvent):
            learned = found.importance and learned_importance(
                infer_types(model_spec(problem)), found
            )
            return _event_plan(problem, self._rule(learned or self.density), learned)
        density = learned_density(problem, found.density) if found.density else self.density
        return cycle_plan(problem, self._rule(density))


@dataclass(frozen=True, eq=False)
class Branching(_ByDensity):
    """On a move from x to y, a chain becomes ``density(y) / density(x)`` chains on average.

    Parameters
    ----------
    density : callable, array or "auto"
        A positive function of the state: for a rare event, about its probability from there. For
        a chain from a matrix it may be an array and, in a steady state, 0 where the next step is
        sure to be to the start. With ``"auto"``, a pilot run learns it.
    scoring : {"arrival", "after"}
        Whether a visit counts with the parent's weight, or once for each child, as Melas has it.
        The first has less variance. A rare event's hits end their paths, so both agree there.
    """

    scoring: Literal["arrival", "after"] = "arrival"

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, scoring=one_of("scoring", self.scoring, ["arrival", "after"]))

    def _rule(self, density: Any) -> DensityRule:
        return DensityRule(density, after=self.scoring == "after")


@dataclass(frozen=True, eq=False)
class WeightWindow(_ByDensity):
    """Keep each chain's weight × density within a factor of two of its value at the start.

    Above the window a chain is split, and below it plays roulette. The weight includes the
    chain's `likelihood`, so this also tames importance sampling.

    Parameters
    ----------
    density : callable, array or "auto"
        As for `Branching`.
    """

    def _rule(self, density: Any) -> DensityRule:
        return DensityRule(density, window=True)
