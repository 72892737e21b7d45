"""Fixed-effort splitting.

Each stage runs n chains until they reach the next level or stop. Those that reach it are cloned
back up to n. The product of the stages' success rates is unbiased for any levels and any
importance function. See Demers, L'Ecuyer and Tuffin, "A combination of randomized quasi-Monte
Carlo with splitting for rare-event simulation".
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from arrayrqmc.errors import check_function, one_of
from arrayrqmc.native.arrays import Floats
from arrayrqmc.native.kernels import kernel
from arrayrqmc.native.plugins import Plugin
from arrayrqmc.native.primitives import signed
from arrayrqmc.native.structs import Struct, struct
from arrayrqmc.problems.chain import Function, settle
from arrayrqmc.problems.recipes import recipe_for
from arrayrqmc.problems.statements import RareEvent
from arrayrqmc.sampling.engine import Engine, launch
from arrayrqmc.sampling.layout import Layout
from arrayrqmc.splitting.levels import Levels, checked_levels, place_levels, stage_levels
from arrayrqmc.splitting.method import Method, Plan, Tally, Tuning
from arrayrqmc.splitting.simulator import Pilot
from arrayrqmc.splitting.stages import all_hit, resample, run_stage


@struct
class _Run(Struct):
    engine: Engine
    tally: Tally
    levels: Floats
    random: bool


@kernel
def _replicate(run: _Run, n: int) -> int:
    engine, tally = run.engine, run.tally
    launch(engine, n)
    for stage in range(len(run.levels)):
        before = engine.steps
        entered = run_stage(engine, n, run.levels[stage], signed(0))
        tally.cost[stage] = engine.steps - before
        if entered == 0:
            break
        tally.reached[stage] = tally.scale + math.log(entered / n)
        if all_hit(engine, entered):
            tally.reached[stage:] = tally.reached[stage]
            tally.sums[0] = entered / n
            break
        tally.scale = tally.reached[stage]
        resample(engine, entered, n, run.random)
    return 0


@dataclass(frozen=True)
class FixedEffort(Method[RareEvent]):
    """Multilevel splitting with the same number of chains in every stage.

    Parameters
    ----------
    levels : sequence of float, int or "auto"
        Increasing values of the importance function. The last stage always ends in the rare set.
        A count of stages is spaced evenly from the start's score to the threshold; with another
        importance function or a random start, a pilot run places it. With ``"auto"`` the pilot
        also picks the count, so that about a quarter of the chains pass each stage.
    importance : callable, optional
        How near a state is to the rare set, on any increasing scale. The default is the score.
    assignment : {"fixed", "random"}
        Whether each entrance state gets nearly the same number of clones, or each clone draws
        its entrance state independently, which has more variance.
    """

    levels: Levels
    importance: Function | None = None
    assignment: Literal["fixed", "random"] = "fixed"

    samplers = ("mc", "rqmc", "array-rqmc")

    def __post_init__(self) -> None:
        check_function("importance", self.importance)
        settle(
            self,
            levels=checked_levels(self.levels),
            assignment=one_of("assignment", self.assignment, ["fixed", "random"]),
        )

    def tune(self, problem: RareEvent, pilot: Pilot) -> Tuning:
        return {"levels": place_levels(problem, self.levels, self.importance, pilot)}

    def plan(self, problem: RareEvent, tuning: Tuning) -> Plan:
        levels = np.append(tuning["levels"], math.inf)

        def bind(engine: Engine, layout: Layout, tally: Tally) -> Plugin:
            return Plugin(_replicate, _Run(engine, tally, levels, self.assignment == "random"))

        shown = stage_levels(problem, self.importance, tuning["levels"])
        return Plan(recipe_for(problem, self.importance), bind, shown)
