"""Fixed success: in each stage, launch chains until n of them have reached the level.

With H successes in N trials, (H - 1) / (N - 1) is unbiased, where H / N is not. Trials run in
batches, but are counted in the order of their launch, since the quick ones are not typical. A stage
that reaches its cap of M trials with only R successes uses R / M, which keeps the rule unbiased.
"""

import math
from dataclasses import dataclass

import numpy as np

from arrayrqmc.compiler import model_spec
from arrayrqmc.engine import ABSENT, Engine, Layout, copy_chain, copy_row, launch
from arrayrqmc.methods.base import ByLevels
from arrayrqmc.native import Floats, Plugin, Struct, helper, kernel
from arrayrqmc.native.primitives import signed
from arrayrqmc.native.streams import below, uniform
from arrayrqmc.ordering import gather
from arrayrqmc.pilots import PilotResult, stage_levels
from arrayrqmc.problems import Problem, RareEvent
from arrayrqmc.splitting import Plan, Tally, close_stage, run_stage

# The cap M. It leaves room for stages that are passed once in 200 trials, and more at a small n.
_TRIALS_A_SUCCESS, _SPARE_TRIALS = 200, 10_000
_SPARE_CHAINS = 64  # in a batch of trials, beyond 2 n, so that a tiny n still fills a vector


class _FixedSuccess(Struct):
    engine: Engine
    tally: Tally
    levels: Floats
    trial_row: int
    cumulative: Floats  # the weights of the parents, if they have any


@helper
def _draw_starts(run: _FixedSuccess, parents: int, count: int) -> None:
    """Fill `moved` with independent draws from the first `parents` chains in `aside`."""
    engine, cumulative = run.engine, run.cumulative[:parents]
    for i in range(count):
        if engine.rows.weight == ABSENT:
            engine.ancestors[i] = below(engine.stream, parents)
        else:
            position = uniform(engine.stream) * cumulative[-1]
            engine.ancestors[i] = np.searchsorted(cumulative, position)
    gather(engine.aside, engine.ancestors, count, engine.moved)
    if engine.rows.weight != ABSENT:
        engine.moved[engine.rows.weight][:count] = 1.0


@helper
def _keep_first(run: _FixedSuccess, first: int, end: int, count: int, wanted: int) -> int:
    """Keep the `wanted` earliest successes of a batch of `count`, and count the trials so far."""
    aside, succeeded = run.engine.aside, run.engine.keep
    succeeded[:count] = 0
    for i in range(first, end):
        succeeded[int(aside[run.trial_row, i])] = 1
    trials = 0
    while wanted:
        wanted -= signed(succeeded[trials])
        trials += 1
    for i in range(first, end):
        if aside[run.trial_row, i] < trials:
            copy_chain(aside, i, aside, first)
            first += 1
    return trials


@helper
def _stage(run: _FixedSuccess, stage: int, parents: int, n: int) -> tuple[int, float]:
    """Put the successes after the parents. Return their number, and the log of each one's share."""
    engine, cap = run.engine, _TRIALS_A_SUCCESS * n + _SPARE_TRIALS
    successes = trials = 0
    while trials < cap:
        expected = (n - successes) * (trials + 1) // (successes + 1)
        count = min(expected, 2 * n + _SPARE_CHAINS, cap - trials)
        if stage:
            _draw_starts(run, parents, count)
        else:
            launch(engine, count)
        for i in range(count):
            engine.moved[run.trial_row, i] = i
        first = parents + successes
        end = run_stage(engine, count, run.levels[stage], first)
        if end - parents >= n:
            trials += _keep_first(run, first, end, count, n - successes)
            return n, math.log((n - 1) / (trials - 1) / n)
        successes = end - parents
        trials += count
    return successes, -math.log(trials)


@kernel
def _replicate(run: _FixedSuccess, n: int) -> int:
    engine, tally = run.engine, run.tally
    parents, log_weight = 0, math.log(n)
    for stage in range(len(run.levels)):
        before = engine.steps
        successes, log_share = _stage(run, stage, parents, n)
        tally.stage_steps[stage] = engine.steps - before
        for row in range(len(engine.aside)):
            copy_row(engine.aside[row][parents:], engine.aside[row], successes)
        parents = successes
        log_weight, weight = close_stage(engine, tally, stage, parents, log_weight + log_share)
        if weight == 0:
            break
        log_weight += math.log(weight)
        if engine.rows.weight != ABSENT:
            total = 0.0
            for i in range(parents):
                total += engine.aside[engine.rows.weight, i]
                run.cumulative[i] = total
    return 0


@dataclass(frozen=True)
class FixedSuccess(ByLevels):
    """Multilevel splitting that runs each stage until n chains have passed it.

    If that takes N trials, the probability of the stage is estimated by (n - 1) / (N - 1), which is
    unbiased. So n must be at least 2. A stage is given up after 200 n + 10,000 trials, and a
    replication dies out only if none of those succeeds. The method runs only under `MC`.

    Parameters
    ----------
    levels : sequence of float, int or "auto"
        The levels or the number of stages, as for `FixedEffort`.
    importance : callable, optional
        The importance function, as for `FixedEffort`. The default is the event's score.

    References
    ----------
    - Le Gland and Oudjane (2006). A sequential algorithm that keeps the particle system alive.
    - L'Ecuyer, Le Gland, Lezaud and Tuffin (2008). Splitting techniques.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> result = aq.estimate(event, aq.FixedSuccess([2, 4, 6, 8]), n=512, rng=1)
    >>> abs(result.mean / event.exact - 1) < 0.2
    True
    """

    least_n = 2

    def samplers_for(self, problem: Problem) -> tuple[str, ...]:
        return ("mc",)

    def plan(self, problem: RareEvent, found: PilotResult) -> Plan:
        levels = np.append(found.levels, math.inf)

        def bind(engine: Engine, layout: Layout, tally: Tally) -> Plugin:
            cumulative = np.zeros(engine.capacity)
            run = _FixedSuccess(engine, tally, levels, layout.row("trial"), cumulative)
            return Plugin(_replicate, run)

        return Plan(
            model_spec(problem, self.importance),
            bind,
            stage_levels(problem, self.importance, found.levels),
            extras=("trial",),
            capacity=lambda n, _: 4 * n + _SPARE_CHAINS,  # parents, successes and a batch
            shared=True,
        )
