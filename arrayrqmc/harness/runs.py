"""A run: the replications of one plan under one sampler, and the estimate made of them."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arrayrqmc.errors import ReliabilityWarning
from arrayrqmc.harness import seeding
from arrayrqmc.harness.checkpoints import Checkpoint
from arrayrqmc.harness.diagnostics import diagnose
from arrayrqmc.harness.encoding import versions
from arrayrqmc.harness.pools import Workers, make_pool
from arrayrqmc.harness.progress import progress_bar
from arrayrqmc.harness.results import Estimate, linearised_ratio, pool_stages
from arrayrqmc.harness.tolerance import Tolerance
from arrayrqmc.harness.workers import Replications
from arrayrqmc.splitting.method import Plan, Tuning
from arrayrqmc.splitting.simulator import Context, Records, Simulator

_PATIENCE = 0.5  # seconds that cancelled work gets to hand in its results


class Tuned(NamedTuple):
    """A method after its pilot, and what the pilot cost."""

    label: str
    plan: Plan
    make_plan: Callable[[], Plan]  # it can be pickled, where the plan cannot
    tuning: Tuning
    steps: int
    seconds: float


@dataclass(eq=False)
class Setting:
    """What all the runs of one call share."""

    seed: int
    context: Context
    workers: Workers
    progress: bool | None
    deadline: float

    def out_of_time(self) -> bool:
        return time.perf_counter() > self.deadline


class Run:
    """The replications of one plan under one sampler."""

    def __init__(
        self,
        setting: Setting,
        tuned: Tuned,
        simulator: Simulator,
        n: int,
        purpose: tuple[int, int],
        checkpoint: Checkpoint | None,
    ) -> None:
        started, points = time.perf_counter(), simulator.sampler.points
        self._setting, self._tuned, self.simulator = setting, tuned, simulator
        self.n = n = points.size(n)
        if advice := points.advice(n):
            setting.context.caution(UserWarning(advice))
        simulator.rehearse(n)
        key = seeding.stream_key(setting.seed, *purpose)
        pool = make_pool(setting.workers, simulator, tuned.make_plan, n, key)
        self._replications = Replications(pool, checkpoint.parts if checkpoint else [], self._keep)
        self._checkpoint, self._seconds = checkpoint, checkpoint.seconds if checkpoint else 0.0
        self._started = time.perf_counter()
        self._setup_seconds = tuned.seconds + self._started - started

    def _elapsed(self) -> float:
        return self._seconds + time.perf_counter() - self._started

    def _keep(self, part: Records) -> None:
        if self._checkpoint:
            self._checkpoint.add(part, self._elapsed())

    def extend(self, count: int) -> Estimate:
        """The first `count` replications. On Ctrl-C, those that are done go out as `partial`."""
        setting, replications = self._setting, self._replications
        self._started = time.perf_counter()
        try:
            with progress_bar(setting.progress, self.simulator.sampler.name, count) as show:

                def report(done: int) -> None:
                    show(done)
                    if self._checkpoint:
                        self._checkpoint.save()

                replications.extend(count, report, setting.deadline)
        except BaseException as error:
            setting.context.cancelled[0] = 1
            replications.drain(_PATIENCE)
            if replications.count:
                error.partial = self._estimate(count)  # type: ignore[attr-defined]
            raise
        return self._estimate(count)

    def replicate(self, count: int, tolerance: Tolerance | None = None) -> Estimate:
        """Run `count` replications, and more if `tolerance` needs them. Then judge the result."""
        setting, estimate = self._setting, self.extend(count)
        while tolerance and not setting.out_of_time() and (more := tolerance.next_count(estimate)):
            estimate = self.extend(more)
        for warning in diagnose(
            estimate, self._tuned.plan, self._replications.records.head(estimate.replications)
        ):
            setting.context.caution(warning)
        if estimate._all_died:
            return estimate  # which has been said, and is why no tolerance can be met
        if tolerance and (excess := tolerance.excess(estimate)) > 1:
            remedy = (
                "allow more with max_seconds"
                if setting.out_of_time()
                else "the mean may be 0, so give atol"
            )
            by = f", by a factor of {excess:.3g}" if math.isfinite(excess) else ""
            setting.context.caution(
                ReliabilityWarning(f"the tolerance {tolerance} was not met{by}; {remedy}")
            )
        elif estimate.replications < count:
            short = (
                f"max_seconds ended the run after {estimate.replications} of {count} replications"
            )
            setting.context.caution(ReliabilityWarning(f"{short}; allow more, or lower n"))
        return estimate

    def _estimate(self, count: int) -> Estimate:
        plan, records = self._tuned.plan, self._replications.records.head(count)
        self._seconds = self._elapsed()
        return Estimate(
            linearised_ratio(*plan.ratio(records.sums)) if plan.ratio else records.sums[:, 0],
            records.scale,
            stages=pool_stages(plan.levels, records),
            extinctions=int(np.isneginf(records.reached[:, -1:]).sum()),
            n=self.n,
            steps=int(records.steps.sum()),
            pilot_steps=self._tuned.steps,
            seconds=self._seconds * len(records.steps) / self._replications.count,
            setup_seconds=self._setup_seconds,
            seed=self._setting.seed,
            importance=plan.learned,
            origin={
                "method": self._tuned.label,
                "sampler": self.simulator.sampler.name,
                **versions(),
            },
        )
