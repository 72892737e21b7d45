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
    """Splitting and Russian roulette at every step, guided by a positive function of the state.

    On a move from x to y, a chain becomes ``density(y) / density(x)`` chains on average, and its
    weight is divided by that number. The method estimates rare events and steady states, and runs
    under `MC` and `ArrayRQMC`.

    Parameters
    ----------
    density : callable, array or "auto"
        How plentiful chains should be in each state, relative to plain simulation. For a rare event
        it should be near the probability of the event from that state, up to a factor. For a chain
        from `Chain.from_matrix` it may be an array; in a steady state, that array may be 0 where
        the next step is sure to lead to the start. With ``"auto"``, a pilot run learns it.
    scoring : {"arrival", "after"}, optional
        Whether a visit to a state counts once with the parent's weight, or once for each child, as
        in Melas's papers. The first avoids the noise of that step's branching. The two agree for a
        rare event, whose hits end their paths.

    References
    ----------
    - Melas (2002). On simulating finite Markov chains by the splitting and roulette approach.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> result = aq.estimate(event, aq.Branching("auto"), n=1024, rng=1)
    >>> abs(result.mean / event.exact - 1) < 0.2
    True
    """

    scoring: Literal["arrival", "after"] = "arrival"

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, scoring=one_of("scoring", self.scoring, ["arrival", "after"]))

    def _rule(self, density: Any) -> DensityRule:
        return DensityRule(density, after=self.scoring == "after")


@dataclass(frozen=True, eq=False)
class WeightWindow(_ByDensity):
    """Splitting and Russian roulette that keep each chain's weight within a window.

    The window holds weight × density within a factor of two of its value at the start. A chain
    above the window is split, and one below it plays roulette. The weight includes the chain's
    `likelihood`, so the window also controls the weights of importance sampling. The method
    estimates rare events and steady states, and runs under `MC` and `ArrayRQMC`.

    Parameters
    ----------
    density : callable, array or "auto"
        A positive function of the state, as for `Branching`.

    References
    ----------
    - Booth and Hendricks (1984). Importance estimation in forward Monte Carlo calculations.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> result = aq.estimate(event, aq.WeightWindow("auto"), n=1024, rng=1)
    >>> abs(result.mean / event.exact - 1) < 0.2
    True
    """

    def _rule(self, density: Any) -> DensityRule:
        return DensityRule(density, window=True)
