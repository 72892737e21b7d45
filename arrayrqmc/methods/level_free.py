"""Level-free splitting: its options, and what its pilot is to learn.

`level_free_loop` has the algorithm.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from arrayrqmc.checks import check_function, one_of, set_fields
from arrayrqmc.compiler import TypedSpec, infer_types, model_spec
from arrayrqmc.importance import LearnedFunction, Polygons, Steering, Surface, parts_of
from arrayrqmc.importance.forms import Tabulated
from arrayrqmc.methods.base import Method
from arrayrqmc.methods.level_free_loop import Guidance, level_free_plan
from arrayrqmc.pilots import Pilot, PilotResult, Sampling, learn, learned_importance, suits
from arrayrqmc.problems import Expectation, Function, Problem, RareEvent, SteadyState
from arrayrqmc.splitting import Plan, Scouting, count_functionals

_SCOUTS = 0.1  # their share of a replication's chains


def _scouting(guidance: Guidance, found: PilotResult) -> Scouting:
    guide = guidance.log_importance
    if not (guidance.calibrated and isinstance(guide, LearnedFunction)):
        log_probability = found.forecast[0] if found.forecast else -math.inf  # for them to go by
        return Scouting(_SCOUTS if log_probability > -math.inf else 0.0, 0, log_probability)
    # An exact V has lost no route. A surface with no steering has had no scouts in its pilot: it is
    # from a checkpoint of format 1, or else they would find a trap.
    exact = isinstance(found.importance, Tabulated) or (
        found.importance and isinstance(found.steering.step, Polygons)
    )
    unscouted = isinstance(parts_of(guide).form, Surface) and not any(found.steering)
    return Scouting(0.0 if exact or unscouted else _SCOUTS)


@dataclass(frozen=True)
class LevelFree(Method[Problem]):
    """Splitting without levels, which resamples all the chains at every step.

    Each chain gets children in proportion to its weight times V, an approximation to the
    probability of the event from its state (the committor). The children's weights correct for
    this, so a poor V adds variance but no bias. This is the default method for a rare event, and it
    also estimates expectations and steady states. It runs under `MC` and `ArrayRQMC`.

    Parameters
    ----------
    log_importance : callable, optional
        The logarithm of V as a function of the state, up to an additive constant. It must be
        finite. For a mean, V is the expected absolute payoff still to come, until the path or the
        cycle ends. By default a pilot run learns V, and the estimate keeps it as `importance`.
    steering : bool, optional
        Whether to add importance sampling, so that each step tends to move towards a large V. A
        pilot run learns the sampling distribution, unless `log_importance` is a `LearnedFunction`
        that carries one. Without steering, a single move that is rare stays rare.

    References
    ----------
    The method is this library's own. It combines ideas from these works:

    - Del Moral (2004). Feynman-Kac Formulae: Genealogical and Interacting Particle Systems with
      Applications.
    - Gerber and Chopin (2015). Sequential quasi Monte Carlo.
    - Huber and Kim (1996). Weighted-ensemble Brownian dynamics simulations for protein association
      reactions.
    - L'Ecuyer and Tuffin (2011). Approximating zero-variance importance sampling in a reliability
      setting.

    Examples
    --------
    The second run reuses the function that the first has learned:

    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> first = aq.estimate(event, aq.LevelFree(), n=256, rng=1)
    >>> result = aq.estimate(event, aq.LevelFree(first.importance), n=256, rng=2)
    >>> abs(result.mean / event.exact - 1) < 0.2
    True
    """

    log_importance: Function | None = None
    steering: bool = True

    problems = (RareEvent, Expectation, SteadyState)

    def __post_init__(self) -> None:
        if isinstance(self.log_importance, str):
            one_of("log_importance", self.log_importance, ["auto"])
            set_fields(self, log_importance=None)
        check_function("log_importance", self.log_importance)
        if not isinstance(self.steering, bool | np.bool_):
            raise TypeError(f"steering must be True or False, not {self.steering!r}")

    def run_pilot(self, problem: Problem, pilot: Pilot) -> PilotResult:
        given = self.log_importance
        if isinstance(given, LearnedFunction):
            _, steering, log_scales, *_ = parts_of(given)
            if not self.steering:
                return PilotResult(log_scales=log_scales)
            if suits(steering, problem, pilot):
                return PilotResult(steering=steering, log_scales=log_scales)
        elif given and not self.steering:
            return PilotResult()
        planner = functools.partial(self._tryout_plan, problem)
        return learn(model_spec(problem, given, "log_importance"), pilot, planner, self.steering)

    def _tryout_plan(
        self, problem: Problem, found: PilotResult, scouting: Scouting, sampling: Sampling
    ) -> Plan:
        typed = infer_types(model_spec(problem))
        return level_free_plan(typed, self._guidance(typed, found), scouting, sampling)

    def _guidance(self, typed: TypedSpec, found: PilotResult) -> Guidance:
        guide = learned_importance(typed, found) if found.importance else self.log_importance
        assert guide
        log_scales, functionals = found.log_scales, count_functionals(typed)
        if len(log_scales) != functionals:  # a rare event's V then leaves its value aside
            log_scales = np.zeros(0 if typed.spec.goal == "hit" else functionals)
        return Guidance(guide, found.steering, log_scales)

    def plan(self, problem: Problem, found: PilotResult) -> Plan:
        typed = infer_types(model_spec(problem))
        guidance = self._guidance(typed, found)
        scouting = _scouting(guidance, found)
        if not self.steering:
            guidance = guidance._replace(steering=Steering())
        plan = level_free_plan(typed, guidance, scouting, Sampling())
        return dataclasses.replace(plan, forecast=found.forecast)
