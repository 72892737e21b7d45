"""The pilot of ``ArrayRQMC(order="auto")``, which serves any method."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from arrayrqmc.compiler import infer_types, model_spec
from arrayrqmc.engine import ArrayRQMC, Sampler, is_auto
from arrayrqmc.importance import LearnedFunction, LogValues
from arrayrqmc.methods.crude import Crude
from arrayrqmc.methods.level_free import LevelFree
from arrayrqmc.pilots import Drafts, Pilot, PilotResult, Prober, learn_key
from arrayrqmc.problems import Problem, RareEvent
from arrayrqmc.splitting import Plan, Simulator

_N, _REPLICATIONS = (1024, 128), 16  # of a comparison; the first is for a fast and a slow model
# The default order is kept if it has less than this share of the key's variance. That is about the
# noise of the comparison, and a key gains more at the larger n of a real run.
_CLEARLY_BETTER = 0.5


def learns_order(sampler: Sampler) -> ArrayRQMC | None:
    return sampler if isinstance(sampler, ArrayRQMC) and is_auto(sampler.order) else None


def with_key(sampler: ArrayRQMC, problem: Problem, key: LogValues | None) -> ArrayRQMC:
    """The sampler that sorts by a learned key or, with none, in the default order."""
    if key is None:
        return dataclasses.replace(sampler, order=None)
    spec = model_spec(problem)
    order = LearnedFunction(key, spec, infer_types(spec).form.width, math.inf)
    return dataclasses.replace(sampler, order=order)


def _try(
    make_plan: Callable[[], Plan], sampler: ArrayRQMC, pilot: Pilot, slow: bool
) -> tuple[float, float, float]:
    """The first functional's mean and the log of its variance, and the length of a path."""
    plan = make_plan()
    simulator = Simulator(plan, sampler, pilot.context)
    n = sampler.points.size(min(_N[slow], pilot.n))
    simulator.warm_up(n)
    records = pilot.replicate(make_plan, simulator, n, _REPLICATIONS)
    scale = records.log_scale.max()
    first = plan.values(records).reshape(len(records.steps), -1)[:, 0]
    values = first * np.exp(records.log_scale - scale)
    return values.mean(), np.log(values.var()) + 2 * scale, max(records.steps.mean() / n, 1.0)


def learn_order(
    problem: Problem, make_plan: Callable[[], Plan], sampler: ArrayRQMC, pilot: Pilot
) -> LogValues | None:
    """A key for this plan, or None if the default order is as good."""
    prober = Prober(model_spec(problem), pilot)
    if len(prober.typed.free_rows) == 1:  # the state itself tells apart all that a key could
        return None
    default = with_key(sampler, problem, None)
    if isinstance(problem, RareEvent):
        if make_plan().learned:  # then V is the default
            return None
        # A poor V is no reason to doubt the result here, so the learner's warnings are dropped.
        context = dataclasses.replace(pilot.context, warnings={})
        quiet = dataclasses.replace(pilot, context=context, drafts=Drafts())
        key = LevelFree(steering=False).run_pilot(problem, quiet).importance
        pilot.steps = quiet.steps
    else:
        with np.errstate(all="ignore"):
            mean, _, length = _try(
                functools.partial(Crude().plan, problem, PilotResult()), default, pilot, prober.slow
            )
            key = learn_key(prober, length, mean)
    if key is None or pilot.out_of_time():
        return key
    with np.errstate(all="ignore"):
        usual, learned = (
            _try(make_plan, each, pilot, prober.slow)[1]
            for each in (default, with_key(sampler, problem, key))
        )
    return None if -math.inf < usual < learned + math.log(_CLEARLY_BETTER) else key
