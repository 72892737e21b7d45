"""One call's work on one problem: check the arguments, run pilots, then run replications."""

import contextlib
import functools
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arrayrqmc.errors import whole_number
from arrayrqmc.harness import seeding
from arrayrqmc.harness.diagnostics import diagnose
from arrayrqmc.harness.progress import progress_bar
from arrayrqmc.harness.results import Estimate, pool_stages
from arrayrqmc.harness.workers import Replications, in_thread, thread_count, wait_for
from arrayrqmc.problems.build import outline
from arrayrqmc.problems.recipes import recipe_for
from arrayrqmc.problems.statements import Problem, RareEvent
from arrayrqmc.sampling.samplers import Sampler, as_sampler
from arrayrqmc.splitting.crude import Crude
from arrayrqmc.splitting.fixed_effort import FixedEffort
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
    return FixedEffort("auto") if isinstance(problem, RareEvent) else Crude()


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
            sampler.check(outline(recipe_for(self.problem).reading(*sampler.readings)), n)
        return sampler

    def tune(self, method: AnyMethod, n: int) -> Tuned:
        started = time.perf_counter()
        rng = np.random.default_rng(seeding.sequence(self.seed, seeding.PILOT))
        pilot = Pilot(self.context, rng, n)
        tuning = wait_for(in_thread(method.tune, self.problem, pilot))
        return Tuned(method.plan(self.problem, tuning), pilot.steps, time.perf_counter() - started)

    def prepare(self, tuned: Tuned, sampler: Sampler, n: int, kind: Maker = Simulator) -> "Run":
        """Compile and rehearse. Each run of a study has its own independent streams."""
        self.runs += 1
        return wait_for(in_thread(Run, self, tuned, sampler, n, kind))


class Run:
    """The replications of one plan under one sampler."""

    def __init__(self, study: Study, tuned: Tuned, sampler: Sampler, n: int, kind: Maker) -> None:
        started = time.perf_counter()
        self._study, self._tuned, self._label = study, tuned, sampler.name
        self.n = n = sampler.points.size(n)
        if advice := sampler.points.advice(n):
            study.context.caution(UserWarning(advice))
        self.simulator = simulator = kind(tuned.plan, sampler, study.context)
        simulator.rehearse(n)
        key = seeding.stream_key(study.seed, seeding.REPLICATIONS, study.runs)
        threads = min(study.workers, simulator.useful_threads(n))
        self._replications = Replications(
            functools.partial(in_thread, simulator.run, n, key), threads
        )
        self._seconds = 0.0
        self._setup_seconds = tuned.seconds + time.perf_counter() - started

    def replicate(self, count: int) -> Estimate:
        """Run `count` replications. On Ctrl-C, the exception carries what is done as `partial`."""
        study, replications = self._study, self._replications
        started = time.perf_counter()
        try:
            with progress_bar(study.progress, self._label, count) as report:
                replications.extend(count, report)
        except BaseException as error:
            study.context.cancelled[0] = 1
            replications.drain(_PATIENCE)
            if replications.count:
                self._seconds += time.perf_counter() - started
                error.partial = self._estimate(replications.records)  # type: ignore[attr-defined]
            raise
        self._seconds += time.perf_counter() - started
        estimate = self._estimate(replications.records)
        for warning in diagnose(estimate, isinstance(study.problem, RareEvent)):
            study.context.caution(warning)
        return estimate

    def _estimate(self, records: Records) -> Estimate:
        return Estimate(
            records.sums[:, 0],
            records.scale,
            stages=pool_stages(self._tuned.plan.levels, records),
            extinctions=int(np.isneginf(records.reached[:, -1:]).sum()),
            n=self.n,
            steps=int(records.steps.sum()),
            pilot_steps=self._tuned.steps,
            seconds=self._seconds,
            setup_seconds=self._setup_seconds,
            seed=self._study.seed,
        )


@contextlib.contextmanager
def open_study(
    problem: Problem,
    limits: Limits | None,
    rng: seeding.Rng,
    workers: int | None,
    progress: bool | None,
) -> Iterator[Study]:
    """A study that, when it ends, stops its threads and gives each of its warnings once."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a problem such as RareEvent(...), not {problem!r}")
    if not isinstance(limits, Limits | None):
        raise TypeError(f"limits must be a Limits(...), not {limits!r}")
    context = Context(limits or Limits())
    try:
        yield Study(problem, seeding.as_seed(rng), context, thread_count(workers), progress)
    except KeyboardInterrupt as interrupt:
        vars(interrupt).setdefault("partial", None)
        raise
    finally:
        context.cancelled[0] = 1
    for warning in context.cautions.values():
        warnings.warn(warning, stacklevel=4)  # past contextlib and the public function
