"""The mean time to failure of a system that regenerates."""

import functools
import math
from os import PathLike

from arrayrqmc.engine import Sampler
from arrayrqmc.harness import seeding
from arrayrqmc.harness.run import Replications, Run
from arrayrqmc.harness.seeding import Rng
from arrayrqmc.harness.study import Study, run_study
from arrayrqmc.harness.tasks import Task, carry_out, make_request, make_task
from arrayrqmc.methods import AnyMethod
from arrayrqmc.methods.crude import Crude
from arrayrqmc.parallel.pools import Workers
from arrayrqmc.problems import RareEvent, cycle_length
from arrayrqmc.results.estimate import Estimate, ratio_of
from arrayrqmc.splitting import Limits
from arrayrqmc.storage.checkpoints import CYCLE_LENGTH

_FIRST_ROUND = 128  # replications; a shorter run with no deadline is done in one go


class _Ratio(Replications):
    """Replication r is the ratio of those of two independent runs."""

    def __init__(self, study: Study, chances: Run, lengths: Run) -> None:
        self._study, self._chances, self._lengths = study, chances, lengths

    def _head(self, count: int) -> Estimate | None:
        done = min(count, self._lengths.count, self._chances.count)
        return ratio_of(self._lengths.head(done), self._chances.head(done)) if done else None

    def extend(self, count: int) -> Estimate:
        """The two take turns, so that a run that is cut short has about as many of each."""
        target = min(self._lengths.count, self._chances.count)
        least = _FIRST_ROUND if self._study.deadline == math.inf else 2
        try:
            while True:
                target = min(max(2 * target, least), count)
                self._lengths.extend(target)
                self._chances.extend(min(target, self._lengths.count))
                if target == count or self._study.out_of_time():
                    break
        except BaseException as error:
            if hasattr(error, "partial"):
                error.partial = self._head(count)
            raise
        estimate = self._head(count)
        assert estimate
        return estimate

    def diagnose(self, count: int) -> None:
        self._lengths.diagnose(count)
        self._chances.diagnose(count)


def time_to_failure(
    event: RareEvent,
    method: AnyMethod | None = None,
    *,
    sampler: Sampler | str | None = None,
    n: int | None = None,
    replications: int | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_seconds: float | None = None,
    limits: Limits | None = None,
    rng: Rng = None,
    workers: Workers = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimate the mean time to reach the rare set, for a chain that starts afresh at each stop.

    A cycle runs from the start until the chain stops or reaches the rare set. The mean time to
    failure is the mean length of a cycle divided by the probability of the event, and the two are
    estimated by independent runs. Time is counted in steps, unless the chain has a `duration` or
    comes from rates. The chain also starts afresh at a `deadline`, like a system that is replaced
    at that age.

    Parameters
    ----------
    event : RareEvent
        The failure within one cycle. It must have no `horizon` and no `value`.
    method : method, optional
        The method for the probability. The default is `LevelFree`. The length of a cycle is
        estimated by `Crude` or, if you give no method, sampler or n, by the method that a pilot
        run picks.
    sampler, n, replications : optional
        These are as for `estimate`, and apply to both runs.
    rtol, atol : float, optional
        Tolerances as for `estimate`. They apply to the mean time itself.
    max_seconds, limits, rng, workers, checkpoint, progress : optional
        These are as for `estimate`.

    Returns
    -------
    Estimate
        The mean time. Its `values` are linearised about the ratio, so its interval is that of the
        delta method. If the event was never seen, the mean is infinite.

    Examples
    --------
    A tandem queue overflows in about one busy period in 770. Counting only the time when it is
    busy, the mean time to an overflow is about 1270:

    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> 1200 < aq.time_to_failure(event, n=512, rng=1).mean < 1350
    True
    """
    if not isinstance(event, RareEvent):
        raise TypeError(f"event must be a RareEvent, not {event!r}")
    if event.horizon is not None or event.value is not None:
        raise ValueError("a time to failure needs stop or a deadline, and no horizon or value")
    request = make_request(n, replications, rtol, atol, checkpoint, rng)

    def work(study: Study) -> Estimate:
        chance = make_task(study, method, sampler, n)
        cycles = study.branch(cycle_length(event), seeding.CYCLE_LENGTH)
        length = Task(cycles, Crude(), chance.sampler, True, chance.may_choose, CYCLE_LENGTH)
        return carry_out([chance, length], functools.partial(_Ratio, study), request)

    return run_study(work, event, limits, rng, workers, progress, max_seconds)
