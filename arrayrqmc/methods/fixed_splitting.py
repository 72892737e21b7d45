"""Fixed splitting: every chain that reaches a level is split by that level's factor.

With factors c_k, a chain in stage k + 1 weighs 1 / (c_1 ... c_k), and the estimate is the weight of
the hits over n.

Chains that wait for their turn form a stack. Under MC a few thousand are taken from its top at a
time, so the run goes depth first, in memory that does not grow with the population. Array-RQMC
takes a whole stage at once.
"""

import math
from dataclasses import dataclass

import numpy as np

from arrayrqmc.compiler import model_spec
from arrayrqmc.engine import Engine, Layout, PopulationTooLarge, launch
from arrayrqmc.methods.base import ByFactors
from arrayrqmc.native import Floats, Integers, Plugin, Struct, helper, kernel
from arrayrqmc.pilots import PilotResult, stage_levels
from arrayrqmc.problems import RareEvent
from arrayrqmc.splitting import BATCH, Plan, Tally, credit, depth_first_capacity, run_stage, split


class _FixedSplitting(Struct):
    engine: Engine
    tally: Tally
    levels: Floats
    factors: Floats  # by the stage that the children run in; the first is 1
    log_weights: Floats
    waiting: Integers  # the parents that wait for each stage
    launched: Integers


@helper
def _hits_last(engine: Engine, first: int, end: int) -> int:
    """Move the hits in ``aside[first:end]`` to its end, and return where they begin."""
    aside = engine.aside
    for i in range(end - 1, first - 1, -1):
        if aside[engine.rows.height, i] == math.inf:
            end -= 1
            for row in range(len(aside)):
                aside[row, i], aside[row, end] = aside[row, end], aside[row, i]
    return end


@helper
def _run_batch(run: _FixedSplitting, stage: int, count: int, top: int) -> int:
    """Run the chains in `moved` through a stage, onto the stack, and return its new top."""
    engine, tally, log_weight = run.engine, run.tally, run.log_weights[stage]
    run.launched[stage] += count
    if run.launched[stage] > engine.population_limit:
        raise PopulationTooLarge
    before = engine.steps
    end = run_stage(engine, count, run.levels[stage], top)
    tally.stage_steps[stage] += engine.steps - before
    credit(engine, tally, stage, top, end, log_weight)
    hits = _hits_last(engine, top, end)
    for later in range(stage + 1, len(run.levels)):  # a hit needs no more splitting
        credit(engine, tally, later, hits, end, log_weight)
    run.waiting[stage + 1] = hits - top
    return hits


@kernel
def _replicate(run: _FixedSplitting, n: int) -> int:
    engine, waiting = run.engine, run.waiting
    waiting[:], run.launched[:] = 0, 0
    waiting[0] = n
    stage = top = 0
    while stage >= 0:
        if waiting[stage] == 0:
            stage -= 1
            continue
        children = waiting[stage] * run.factors[stage]
        batches = math.ceil(children / BATCH) if engine.independent else 1
        parents = max(1, waiting[stage] // batches)
        waiting[stage] -= parents
        if stage:
            top -= parents
            count = split(engine, top, top + parents, run.factors[stage])
        else:
            count = launch(engine, parents)
        top = _run_batch(run, stage, count, top)
        stage += 1
    return 0


@dataclass(frozen=True)
class FixedSplitting(ByFactors):
    """Multilevel splitting with a fixed number of children for each chain that reaches a level.

    The children share their parent's weight. The population dies out if the factors are too small,
    and explodes if they are too large. The method runs under `MC` and `ArrayRQMC`.

    Parameters
    ----------
    levels : sequence of float, int or "auto"
        The levels or the number of stages, as for `FixedEffort`.
    factor : float, sequence of float or "auto"
        The mean number of children, for all levels or for each. A fraction is rounded at random.
        With ``"auto"``, a pilot run sets it to one over the probability of reaching the next level.
    importance : callable, optional
        The importance function, as for `FixedEffort`. The default is the event's score.

    References
    ----------
    - Kahn and Harris (1951). Estimation of particle transmission by random sampling.
    - L'Ecuyer, Le Gland, Lezaud and Tuffin (2008). Splitting techniques.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> result = aq.estimate(event, aq.FixedSplitting([2, 4, 6, 8], factor=4), n=1024, rng=1)
    >>> abs(result.mean / event.exact - 1) < 0.2
    True
    """

    def plan(self, problem: RareEvent, found: PilotResult) -> Plan:
        levels = np.append(found.levels, math.inf)
        factors = np.append(1.0, found.factors)

        def bind(engine: Engine, layout: Layout, tally: Tally) -> Plugin:
            waiting, launched = np.zeros((2, len(levels) + 1), np.int64)
            log_weights = -np.cumsum(np.log(factors))
            run = _FixedSplitting(engine, tally, levels, factors, log_weights, waiting, launched)
            return Plugin(_replicate, run)

        shown = stage_levels(problem, self.importance, found.levels)
        spec = model_spec(problem, self.importance)
        return Plan(spec, bind, shown, capacity=depth_first_capacity)
