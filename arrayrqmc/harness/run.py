"""A run: the replications of one method under one sampler, and the estimate made of them."""

import functools
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from arrayrqmc.compiler import Disagreement
from arrayrqmc.engine import MC, Sampler
from arrayrqmc.errors import ReliabilityWarning
from arrayrqmc.harness import seeding
from arrayrqmc.harness.progress import progress_bar
from arrayrqmc.harness.study import Study
from arrayrqmc.harness.tolerance import LEAST_REPLICATIONS, Tolerance
from arrayrqmc.methods import AnyMethod
from arrayrqmc.native.versions import versions
from arrayrqmc.parallel.pools import make_pool
from arrayrqmc.parallel.scheduler import NO_WORKERS, Scheduler
from arrayrqmc.pilots import PilotResult
from arrayrqmc.results.diagnostics import diagnose
from arrayrqmc.results.estimate import Estimate, pool_stages, scaled_values
from arrayrqmc.results.ties import all_tie, step_between, unseen_squares
from arrayrqmc.results.values import ScaledValues
from arrayrqmc.splitting import Context, Plan, Records, Simulator
from arrayrqmc.storage.checkpoints import Track

_TIE_BREAKERS = 32  # replications, enough for two to be neighbours on their lattice
_PATIENCE = 0.5  # seconds that cancelled work gets to hand in its results


class Replications(ABC):
    """A growing series of independent replications, which can be run to a tolerance."""

    _study: Study

    @abstractmethod
    def extend(self, count: int) -> Estimate:
        """The first `count` replications. On Ctrl-C, those that are done go out as `partial`."""

    @abstractmethod
    def diagnose(self, count: int) -> None:
        """Give the warnings that the first `count` replications deserve."""

    def replicate(self, count: int, tolerance: Tolerance | None = None) -> Estimate:
        """Run `count` replications, and more if `tolerance` needs them. Then judge the result."""
        study = self._study
        estimate = self.extend(count)
        while tolerance and not study.out_of_time() and (more := tolerance.next_count(estimate)):
            estimate = self.extend(more)
        self.diagnose(estimate.replications)
        if scaled_values(estimate).all_died:
            return estimate  # which has been said, and is why no tolerance can be met
        if tolerance and tolerance.excess(estimate) > 1:
            study.context.warn(tolerance.not_met(estimate, study.out_of_time()))
        elif estimate.replications < (LEAST_REPLICATIONS if tolerance else count):
            short = f"max_seconds ended the run after {estimate.replications} of {count}"
            study.context.warn(ReliabilityWarning(f"{short} replications; allow more, or lower n"))
        return estimate


class Run(Replications):
    """Replications of n chains, ready to start: the model is compiled, and has been tried.

    Its streams are independent of every other run's, unless the two are given one `purpose`.
    """

    def __init__(
        self,
        study: Study,
        method: AnyMethod,
        found: PilotResult,
        sampler: Sampler,
        n: int,
        *,
        kind: Callable[[Plan, Sampler, Context], Simulator] = Simulator,
        purpose: tuple[int, int] | None = None,
        track: Track | None = None,
    ) -> None:
        started = time.perf_counter()
        self._study, self._method, self._found, self._track = study, method, found, track
        # A plan holds kernels and cannot be pickled, so other processes get the means to make it.
        make_plan = functools.partial(method.plan, study.problem, found)
        sampler = study.ordered(sampler, found)
        self.simulator = study.compute(kind, make_plan(), sampler, study.context)
        self.n = sampler.points.size(n)
        if advice := sampler.points.advice(self.n):
            study.context.warn(UserWarning(advice))
        study.compute(self.simulator.warm_up, self.n)

        if purpose is None:
            study.runs += 1
            purpose = seeding.REPLICATIONS, study.runs
        key = study.key(*purpose)
        pool = make_pool(study.workers, self.simulator, make_plan, self.n, key, study.shipments)
        self._scheduler = Scheduler(pool, track.parts if track else [], self._keep)
        self._seconds = track.seconds if track else 0.0
        self._step: tuple[Any, float] | None = None  # of `ties`, and the log of its scale
        self._started = time.perf_counter()
        self._setup_seconds = found.seconds + self._started - started

    def _elapsed(self) -> float:
        return self._seconds + time.perf_counter() - self._started

    def _stop_clock(self) -> None:
        self._seconds, self._started = self._elapsed(), time.perf_counter()

    def _keep(self, part: Records) -> None:
        if self._track:
            self._track.add(part, self._elapsed())

    def extend(self, count: int) -> Estimate:
        study = self._study
        self._started = time.perf_counter()
        try:
            with progress_bar(study.progress, self.simulator.sampler.name, count) as show:

                def report(done: int) -> None:
                    show(done)
                    if self._scheduler.deserted:
                        study.context.warn(UserWarning(f"waiting, since {NO_WORKERS}"))
                    study.tell()
                    if self._track:
                        self._track.save()

                self._scheduler.extend(count, report, study.deadline)
            self._stop_clock()
            cut_short = self.count < min(count, _TIE_BREAKERS)  # which gets a warning anyway
            if not (self._step or cut_short) and all_tie(scaled_values(self.head(count)).values):
                self._measure_step()
        except BaseException as error:
            self._stop_clock()
            study.context.cancelled[0] = 1
            self._scheduler.drain(_PATIENCE)
            if self.count and not isinstance(error, Disagreement):
                error.partial = partial = self.head(count)  # type: ignore[attr-defined]
                if isinstance(error, KeyboardInterrupt):
                    self.diagnose(partial.replications)
            raise
        return self.head(count)

    def _measure_step(self) -> None:
        """Find from some under MC by how much a replication could differ from ones that tie."""
        study, plan = self._study, self.simulator.plan
        self._step = 0.0, 0.0
        if isinstance(self.simulator.sampler, MC):
            return
        simulator = study.compute(Simulator, plan, MC(), study.context)
        records = study.compute(simulator.run_all, self.n, study.key(seeding.TIES), _TIE_BREAKERS)
        spread = ScaledValues(plan.values(records), records.log_scale, all_died=False)
        step = step_between(spread.values, self.n)
        spans = self._found.spans[: np.size(step)]
        if len(spans):  # scouts saw rarer payoffs than MC does
            seen = np.reshape(spans, np.shape(step)) / self.n * np.exp(-spread.log_scale)
            step = np.where(step > 0, step, seen)
        self._step = step, spread.log_scale

    def diagnose(self, count: int) -> None:
        records = self._scheduler.records.head(count)
        for warning in diagnose(self.head(count), self.simulator.plan, records):
            self._study.context.warn(warning)

    @property
    def count(self) -> int:
        """The replications that are done."""
        return self._scheduler.count

    def head(self, count: int) -> Estimate:
        """The estimate from the first `count` replications that are done."""
        plan = self.simulator.plan
        records = self._scheduler.records.head(count)
        values = plan.values(records)
        scaled = ScaledValues(values, records.log_scale, all_died=False)
        step, log_scale = self._step or (0.0, 0.0)
        step = step * math.exp(log_scale - scaled.log_scale) if np.any(step) else 0.0
        return Estimate(
            values,
            records.log_scale,
            stages=pool_stages(plan.levels, records),
            extinctions=int(np.isneginf(records.log_reached[:, -1:]).sum()),
            n=self.n,
            steps=int(records.steps.sum()),
            pilot_steps=self._found.steps,
            seconds=self._seconds * len(records.steps) / self.count,
            setup_seconds=self._setup_seconds,
            seed=self._study.seed,
            importance=plan.learned,
            _unseen=unseen_squares(scaled.values, step),
            origin={
                "method": self._method.label,
                "sampler": self.simulator.sampler.name,
                **versions(),
            },
        )
