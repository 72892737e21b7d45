"""One call's work on one problem: check the arguments, run pilots, then run replications."""

import contextlib
import functools
import math
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arrayrqmc.errors import ReliabilityWarning, real_number, whole_number
from arrayrqmc.harness import seeding
from arrayrqmc.harness.diagnostics import diagnose
from arrayrqmc.harness.progress import progress_bar
from arrayrqmc.harness.results import Estimate, linearised_ratio, pool_stages
from arrayrqmc.harness.tolerance import FIRST_N, LEAST_REPLICATIONS, SIZING_REPLICATIONS, Tolerance
from arrayrqmc.harness.workers import Replications, in_thread, thread_count, wait_for
from arrayrqmc.problems.build import outline
from arrayrqmc.problems.learned import with_scores
from arrayrqmc.problems.recipes import recipe_for
from arrayrqmc.problems.statements import Problem, RareEvent
from arrayrqmc.sampling.samplers import Sampler, as_sampler
from arrayrqmc.splitting.crude import Crude
from arrayrqmc.splitting.level_free import LevelFree
from arrayrqmc.splitting.method import AnyMethod, Method, Plan
from arrayrqmc.splitting.simulator import Context, Limits, Pilot, Records, Simulator, check_room

Maker = Callable[[Plan, Sampler, Context], Simulator]

DEFAULT_N = 2**12
DEFAULT_REPLICATIONS = 30
_LEAST_BYTES_A_CHAIN = 100
_PATIENCE = 0.5  # seconds that cancelled work gets to hand in its results


def checked_n(n: int | None) -> int:
    n = whole_number("n", DEFAULT_N if n is None else n)
    check_room(n, n, _LEAST_BYTES_A_CHAIN)
    return n


def checked_replications(replications: int | None) -> int:
    return whole_number(
        "replications", DEFAULT_REPLICATIONS if replications is None else replications
    )


def default_method(problem: Problem) -> AnyMethod:
    return LevelFree() if isinstance(problem, RareEvent) else Crude()


class Tuned(NamedTuple):
    """A method after its pilot."""

    plan: Plan
    steps: int
    seconds: float


@dataclass(eq=False)
class Study:
    """The settings that all the runs of one call share. Made by `open_study`."""

    problem: Problem
    seed: int
    context: Context
    workers: int
    progress: bool | None
    deadline: float
    runs: int = 0

    def method(self, method: AnyMethod | None) -> AnyMethod:
        """The method that an argument asks for, if it fits the problem."""
        if method is None:
            return default_method(self.problem)
        if not isinstance(method, Method):
            raise TypeError(f"method must be a method such as FixedEffort(16), not {method!r}")
        if not isinstance(self.problem, method.problems):
            kinds = " and ".join(kind.__name__ for kind in method.problems)
            raise ValueError(
                f"{type(method).__name__} estimates {kinds}, not {type(self.problem).__name__}"
            )
        return method

    def sampler(self, method: AnyMethod, sampler: Sampler | str | None, n: int) -> Sampler:
        """The sampler that an argument asks for, if it fits the method and the problem."""
        whole_number(f"n for {type(method).__name__}", n, method.least_n)
        allowed = method.samplers_for(self.problem)
        sampler = as_sampler(allowed[-1] if sampler is None else sampler)
        if sampler.name not in allowed:
            raise ValueError(
                f"{method.label} is not known to be unbiased under "
                f"{type(sampler).__name__} ({sampler.name!r}); "
                f"use {' or '.join(map(repr, allowed))}"
            )
        if sampler != as_sampler(sampler.name):  # the usual ones fit any problem
            sampler.check(
                outline(with_scores(recipe_for(self.problem).reading(*sampler.readings))), n
            )
        return sampler

    def tune(self, method: AnyMethod, n: int) -> Tuned:
        started = time.perf_counter()
        rng = np.random.default_rng(seeding.sequence(self.seed, seeding.PILOT))
        pilot = Pilot(self.context, rng, n, deadline=(started + self.deadline) / 2)
        tuning = wait_for(in_thread(method.tune, self.problem, pilot))
        return Tuned(method.plan(self.problem, tuning), pilot.steps, time.perf_counter() - started)

    def out_of_time(self) -> bool:
        return time.perf_counter() > self.deadline

    def prepare(
        self,
        tuned: Tuned,
        sampler: Sampler,
        n: int,
        kind: Maker = Simulator,
        purpose: tuple[int, int] | None = None,
    ) -> "Run":
        """Compile and rehearse. Each run of a study has its own independent streams."""
        if purpose is None:
            self.runs += 1
            purpose = seeding.REPLICATIONS, self.runs

        def start() -> Run:
            started = time.perf_counter()
            simulator = kind(tuned.plan, sampler, self.context)
            spent = tuned._replace(seconds=tuned.seconds + time.perf_counter() - started)
            return Run(self, spent, simulator, n, purpose)

        return wait_for(in_thread(start))

    def size(
        self, tuned: Tuned, sampler: Sampler, n: int | None, tolerance: Tolerance
    ) -> tuple[Tuned, int, int]:
        """Find n, unless it is given, and a first count of replications. The cost is a pilot's."""
        size, count, started = n or FIRST_N, LEAST_REPLICATIONS, time.perf_counter()
        while not self.out_of_time():
            run = self.prepare(tuned, sampler, size, purpose=(seeding.SIZING, size))
            trial = run.extend(SIZING_REPLICATIONS)
            tuned, count = (
                tuned._replace(steps=tuned.steps + trial.steps),
                tolerance.first_count(trial),
            )
            larger = None if n else tolerance.larger_n(trial)
            if (
                larger is None
                or time.perf_counter() + 8 * trial.seconds * larger / size > self.deadline
            ):
                break
            size = larger
        return tuned._replace(seconds=tuned.seconds + time.perf_counter() - started), size, count


class Run:
    """The replications of one plan under one sampler."""

    def __init__(
        self, study: Study, tuned: Tuned, simulator: Simulator, n: int, purpose: tuple[int, int]
    ) -> None:
        started, points = time.perf_counter(), simulator.sampler.points
        self._study, self._tuned, self.simulator = study, tuned, simulator
        self.n = n = points.size(n)
        if advice := points.advice(n):
            study.context.caution(UserWarning(advice))
        simulator.rehearse(n)
        key, threads = (
            seeding.stream_key(study.seed, *purpose),
            min(study.workers, simulator.useful_threads(n)),
        )
        self._replications = Replications(
            functools.partial(in_thread, simulator.run, n, key), threads
        )
        self._seconds = 0.0
        self._setup_seconds = tuned.seconds + time.perf_counter() - started

    def extend(self, count: int) -> Estimate:
        """Run until there are `count` replications. On Ctrl-C, those done go out as `partial`."""
        study, replications = self._study, self._replications
        started = time.perf_counter()
        try:
            with progress_bar(study.progress, self.simulator.sampler.name, count) as report:
                replications.extend(count, report, study.deadline)
        except BaseException as error:
            study.context.cancelled[0] = 1
            replications.drain(_PATIENCE)
            if replications.count:
                self._seconds += time.perf_counter() - started
                error.partial = self._estimate(replications.records)  # type: ignore[attr-defined]
            raise
        self._seconds += time.perf_counter() - started
        return self._estimate(replications.records)

    def replicate(self, count: int, tolerance: Tolerance | None = None) -> Estimate:
        """Run `count` replications, and more if `tolerance` needs them. Then judge the result."""
        study, estimate = self._study, self.extend(count)
        while tolerance and not study.out_of_time() and (more := tolerance.next_count(estimate)):
            estimate = self.extend(more)
        for warning in diagnose(estimate, self._tuned.plan, self._replications.records):
            study.context.caution(warning)
        if tolerance and (excess := tolerance.excess(estimate)) > 1:
            remedy = (
                "allow more with max_seconds"
                if study.out_of_time()
                else "the mean may be 0, so give atol"
            )
            by = f", by a factor of {excess:.3g}" if math.isfinite(excess) else ""
            study.context.caution(
                ReliabilityWarning(f"the tolerance {tolerance} was not met{by}; {remedy}")
            )
        elif estimate.replications < count:
            short = (
                f"max_seconds ended the run after {estimate.replications} of {count} replications"
            )
            study.context.caution(ReliabilityWarning(f"{short}; allow more, or lower n"))
        return estimate

    def _estimate(self, records: Records) -> Estimate:
        plan = self._tuned.plan
        return Estimate(
            linearised_ratio(*plan.ratio(records.sums)) if plan.ratio else records.sums[:, 0],
            records.scale,
            stages=pool_stages(plan.levels, records),
            extinctions=int(np.isneginf(records.reached[:, -1:]).sum()),
            n=self.n,
            steps=int(records.steps.sum()),
            pilot_steps=self._tuned.steps,
            seconds=self._seconds,
            setup_seconds=self._setup_seconds,
            seed=self._study.seed,
            importance=plan.learned,
        )


@contextlib.contextmanager
def open_study(
    problem: Problem,
    limits: Limits | None,
    rng: seeding.Rng,
    workers: int | None,
    progress: bool | None,
    max_seconds: float | None = None,
) -> Iterator[Study]:
    """A study that, when it ends, stops its threads and gives each of its warnings once."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a problem such as RareEvent(...), not {problem!r}")
    if not isinstance(limits, Limits | None):
        raise TypeError(f"limits must be a Limits(...), not {limits!r}")
    context = Context(limits or Limits())
    allowed = math.inf if max_seconds is None else real_number("max_seconds", max_seconds, above=0)
    deadline = time.perf_counter() + allowed
    try:
        yield Study(
            problem, seeding.as_seed(rng), context, thread_count(workers), progress, deadline
        )
    except KeyboardInterrupt as interrupt:
        vars(interrupt).setdefault("partial", None)
        raise
    finally:
        context.cancelled[0] = 1
    for warning in context.cautions.values():
        warnings.warn(warning, stacklevel=4)  # past contextlib and the public function
