"""Fixed-effort splitting.

Each stage runs n chains until they reach the next level or stop. Those that reach it are cloned
back up to n. With R_k successes in stage k, the estimate

    (R_1 / n) (R_2 / n) ... (R_m / n)

is unbiased for any levels and any importance function. See Demers, L'Ecuyer and Tuffin, "A
combination of randomized quasi-Monte Carlo with splitting for rare-event simulation".
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from arrayrqmc.checks import one_of, set_fields
from arrayrqmc.compiler import model_spec
from arrayrqmc.engine import Engine, Layout, launch
from arrayrqmc.methods.base import ByLevels
from arrayrqmc.methods.truncation import Roulette, Truncation, make_roulette, run_truncated_stage
from arrayrqmc.native import Floats, Plugin, Struct, helper, kernel
from arrayrqmc.pilots import PilotResult, per_level, stage_levels
from arrayrqmc.problems import Problem, RareEvent
from arrayrqmc.splitting import Plan, Tally, close_stage, resample, run_stage


class _FixedEffort(Struct):
    engine: Engine
    tally: Tally
    levels: Floats
    effort: Floats
    random: bool  # the assignment
    roulette: Roulette | None


@helper
def _stage(run: _FixedEffort, roulette: Roulette | None, count: int, stage: int) -> int:
    if roulette is None:  # decided when compiling
        return run_stage(run.engine, count, run.levels[stage], 0)
    return run_truncated_stage(roulette, count, stage)


@kernel
def _replicate(run: _FixedEffort, n: int) -> int:
    engine, tally = run.engine, run.tally
    count = launch(engine, max(1, round(run.effort[0] * n)))
    log_weight = math.log(n / count)
    for stage in range(len(run.levels)):
        before = engine.steps
        entered = _stage(run, run.roulette, count, stage)
        tally.stage_steps[stage] = engine.steps - before
        log_weight, weight = close_stage(engine, tally, stage, entered, log_weight)
        if weight == 0:
            break
        count = max(1, round(run.effort[stage + 1] * n))
        log_weight += math.log(weight / count)
        resample(engine, entered, count, run.random)
    return 0


@dataclass(frozen=True)
class FixedEffort(ByLevels):
    """Multilevel splitting with a fixed number of chains in every stage.

    Each stage runs n chains until they reach the next level or stop. Those that reach it are cloned
    so that the next stage has n chains again. The product of the fractions that pass each stage is
    an unbiased estimate of the probability. The method runs under every sampler.

    Parameters
    ----------
    levels : sequence of float, int or "auto"
        Increasing values of the importance function, or the number of stages. The last stage always
        ends in the rare set. Given a number, the levels are spaced evenly from the start's score to
        the threshold; with another importance function or a random start, a pilot run places them.
        With ``"auto"`` the pilot run also picks the number, so that about a quarter of the chains
        pass each stage.
    importance : callable, optional
        A function of the state that increases as the rare set comes nearer, also known as a
        reaction coordinate. The default is the event's score.
    assignment : {"fixed", "random"}, optional
        With ``"fixed"``, every entrance state gets nearly the same number of clones. With
        ``"random"``, each clone draws its entrance state independently, which adds variance.
    truncation : Truncation, optional
        Russian roulette for chains that fall far back. It cannot be used with `ClassicalRQMC`.
    effort : sequence of float, optional
        Stage k runs ``effort[k] * n`` chains. Give one number for each level, and one more if
        the rare set is a further stage.

    References
    ----------
    - Garvels (2000). The Splitting Method in Rare Event Simulation.
    - Demers, L'Ecuyer and Tuffin (2005). A combination of randomized quasi-Monte Carlo with
      splitting for rare-event simulation.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> result = aq.estimate(event, aq.FixedEffort([2, 4, 6, 8]), n=1024, rng=1)
    >>> abs(result.mean / event.exact - 1) < 0.2
    True
    """

    assignment: Literal["fixed", "random"] = "fixed"
    truncation: Truncation | None = None
    effort: Iterable[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, assignment=one_of("assignment", self.assignment, ["fixed", "random"]))
        if not isinstance(self.truncation, Truncation | None):
            raise TypeError(f"truncation must be a Truncation(kind), not {self.truncation!r}")
        if self.effort is not None:
            set_fields(self, effort=per_level("effort", self.effort, self.levels, spare=1))

    @property
    def label(self) -> str:
        return "FixedEffort with Truncation" if self.truncation else "FixedEffort"

    def samplers_for(self, problem: Problem) -> tuple[str, ...]:
        return ("mc", "array-rqmc") if self.truncation else ("mc", "rqmc", "array-rqmc")

    def plan(self, problem: RareEvent, found: PilotResult) -> Plan:
        levels, truncation = np.append(found.levels, math.inf), self.truncation
        given = list(self.effort or [1.0])
        effort = np.pad(given, (0, len(levels)), "edge")[: len(levels)]

        def bind(engine: Engine, layout: Layout, tally: Tally) -> Plugin:
            roulette = make_roulette(truncation, engine, layout, levels) if truncation else None
            run = _FixedEffort(engine, tally, levels, effort, self.assignment == "random", roulette)
            return Plugin(_replicate, run)

        return Plan(
            model_spec(problem, self.importance),
            bind,
            stage_levels(problem, self.importance, found.levels),
            marks=truncation.marks if truncation else (),
            capacity=lambda n, _: math.ceil(effort.max() * n),
            shared=truncation is not None,
        )
