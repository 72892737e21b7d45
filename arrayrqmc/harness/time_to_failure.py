"""The mean time to failure of a system that regenerates."""

from typing import Any

from arrayrqmc.compiler import Output, model_spec
from arrayrqmc.engine import Sampler
from arrayrqmc.harness.arguments import checked_n, checked_replications, method_and_sampler
from arrayrqmc.harness.run import Run
from arrayrqmc.harness.seeding import Rng
from arrayrqmc.harness.study import Study, run_study
from arrayrqmc.methods import AnyMethod, Method
from arrayrqmc.methods.crude import cost_plan
from arrayrqmc.parallel.pools import Workers
from arrayrqmc.pilots import Job, PilotResult
from arrayrqmc.problems import RareEvent
from arrayrqmc.results.estimate import Estimate, ratio_of
from arrayrqmc.splitting import Limits, Plan

_FIRST_ROUND = 128  # replications; a shorter run is done in one go


def _one_step(x: Any) -> float:
    return 1.0


class _CycleLength(Method[RareEvent]):
    """The mean time until a chain hits or stops, by crude simulation."""

    def plan(self, problem: RareEvent, found: PilotResult) -> Plan:
        duration = Output("duration", problem.chain.duration or _one_step)
        return cost_plan(model_spec(problem).with_outputs(duration))


def time_to_failure(
    event: RareEvent,
    method: AnyMethod | None = None,
    *,
    sampler: Sampler | str | None = None,
    n: int | None = None,
    replications: int | None = None,
    limits: Limits | None = None,
    rng: Rng = None,
    workers: Workers = None,
    progress: bool | None = None,
) -> Estimate:
    """The mean time to the rare set, for a chain that begins again from its start at each stop.

    It is the mean length of a cycle, from crude simulation, over the probability of the event,
    from `method`. Time is in steps, unless the chain has a `duration`. The arguments are those of
    `estimate`.

    Returns
    -------
    Estimate
        Its values are linearised about the ratio, so its interval is the delta method's. If the
        event was never seen, the mean is infinite.
    """
    if not isinstance(event, RareEvent):
        raise TypeError(f"event must be a RareEvent, not {event!r}")
    if event.horizon is not None or event.value is not None:
        raise ValueError("a time to failure needs an event with stop, and with no horizon or value")

    def work(study: Study) -> Estimate:
        size, count = checked_n(n), checked_replications(replications)
        chosen, source = method_and_sampler(event, method, sampler, size)
        chances = Run(study, chosen, study.run_pilot(chosen, size, Job(count)), source, size)
        lengths = Run(study, _CycleLength(), PilotResult(), source, size)
        try:
            # The lengths keep ahead, so that an interrupted run has one for each probability.
            done = _FIRST_ROUND
            while done < count:
                lengths.extend(done)
                chances.extend(done)
                done *= 2
            length = lengths.replicate(count)
            return ratio_of(length, chances.replicate(count))
        except BaseException as error:
            if hasattr(error, "partial"):
                done = min(count, lengths.count, chances.count)
                error.partial = ratio_of(lengths.head(done), chances.head(done)) if done else None
            raise

    return run_study(work, event, limits, rng, workers, progress)
