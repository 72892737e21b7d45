"""A study: all the work of one call, on one problem and from one seed."""

import contextlib
import dataclasses
import functools
import inspect
import math
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from arrayrqmc.checks import real_number
from arrayrqmc.compiler import Disagreement
from arrayrqmc.engine import Sampler
from arrayrqmc.harness import seeding
from arrayrqmc.harness.progress import progress_bar
from arrayrqmc.methods import AnyMethod
from arrayrqmc.methods.auto_order import learn_order, learns_order, with_key
from arrayrqmc.native import Words, clock
from arrayrqmc.native.kernels import require_compiler
from arrayrqmc.parallel.crews import make_crew
from arrayrqmc.parallel.pools import Shipment, Workers, checked_workers
from arrayrqmc.parallel.scheduler import in_thread, wait_for
from arrayrqmc.pilots import Drafts, Job, Pilot, PilotResult
from arrayrqmc.problems import Problem
from arrayrqmc.splitting import Context, Limits

T = TypeVar("T")


@dataclass(eq=False)
class Study:
    """What the pilots and the runs of one call share. `run_study` makes it."""

    problem: Problem
    seed: int
    context: Context
    workers: Workers
    progress: bool | None
    deadline: float  # by `clock.now`
    shipments: dict[object, Shipment] = field(default_factory=dict)
    runs: int = 0  # so far; each one has streams of its own
    part: tuple[int, ...] = ()  # which of a call's problems it is, if there are several
    _ordered: dict[tuple[int, int], Sampler] = field(default_factory=dict)
    _told: set[str] = field(default_factory=set)

    def tell(self) -> None:
        """Give each new warning, from the caller's thread and as from the caller's own line."""
        frame, depth = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").startswith("arrayrqmc."):
            frame, depth = frame.f_back, depth + 1
        for text, warning in list(self.context.warnings.items()):
            if text not in self._told:
                self._told.add(text)
                warnings.warn(warning, stacklevel=depth)

    def compute(
        self, function: Callable[..., T], *arguments: Any, show: Callable[[], None] = lambda: None
    ) -> T:
        """Call a function on another thread, so that this one can hear Ctrl-C and give warnings.

        Meanwhile it calls `show` every so often.
        """

        def report() -> None:
            show()
            self.tell()

        result = wait_for(in_thread(function, *arguments), report)
        self.tell()
        return result

    def out_of_time(self) -> bool:
        return clock.now() > self.deadline

    def key(self, *purpose: int) -> Words:
        return seeding.stream_key(self.seed, *self.part, *purpose)

    def branch(self, problem: Problem, part: int) -> "Study":
        """A study of another problem within this call, on streams of its own."""
        return dataclasses.replace(self, problem=problem, part=(*self.part, part))

    def pilot(self, purpose: int, n: int, job: Job) -> Pilot:
        """A pilot for replications of about n chains, with half the time that is left."""
        rng = np.random.default_rng(seeding.sequence(self.seed, *self.part, purpose))
        halfway = (clock.now() + self.deadline) / 2
        crew = make_crew(self.workers, self.context)
        return Pilot(self.context, rng, n, halfway, job, crew)

    def compute_pilot(self, pilot: Pilot, function: Callable[..., T], *arguments: Any) -> T:
        """`compute`, for a function whose last argument is a pilot, showing its progress."""
        with progress_bar(self.progress, "pilot", total=None) as show:
            return self.compute(function, *arguments, pilot, show=lambda: show(pilot.rounds))

    def run_pilot(
        self,
        method: AnyMethod,
        samplers: Iterable[Sampler],
        n: int,
        job: Job,
        drafts: Drafts | None = None,
    ) -> PilotResult:
        """Fit a method to the problem, and a sort key too if one of the samplers asks for it."""
        started, pilot = time.perf_counter(), self.pilot(seeding.PILOT, n, job)
        pilot.drafts = drafts or pilot.drafts
        found = self.compute_pilot(pilot, method.run_pilot, self.problem)
        if sampler := next(filter(None, map(learns_order, samplers)), None):
            make_plan = functools.partial(method.plan, self.problem, found)
            order = self.compute_pilot(pilot, learn_order, self.problem, make_plan, sampler)
            found = found._replace(order=order)
        return found._replace(steps=pilot.steps, seconds=time.perf_counter() - started)

    def ordered(self, sampler: Sampler, found: PilotResult) -> Sampler:
        """The sampler with its learned key, if it has one. The runs of one pilot share it."""
        if not (learner := learns_order(sampler)):
            return sampler
        name = id(sampler), id(found.order)
        if name not in self._ordered:
            self._ordered[name] = with_key(learner, self.problem, found.order)
        return self._ordered[name]


def run_study(
    work: Callable[[Study], T],
    problem: Problem,
    limits: Limits | None,
    rng: seeding.Rng,
    workers: Workers,
    progress: bool | None,
    max_seconds: float | None = None,
) -> T:
    """Do a call's work. If the compiled model proves wrong, do all of it again, interpreted."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a problem such as RareEvent(...), not {problem!r}")
    if not isinstance(limits, Limits | None):
        raise TypeError(f"limits must be a Limits(...), not {limits!r}")
    require_compiler()
    allowed = math.inf if max_seconds is None else real_number("max_seconds", max_seconds, above=0)
    deadline = clock.now() + allowed
    seed, workers = seeding.as_seed(rng), checked_workers(workers)

    def attempt(distrust: str | None) -> T:
        context = Context(limits or Limits(), distrust=distrust)
        study = Study(problem, seed, context, workers, progress, deadline)
        try:
            result = work(study)
        except KeyboardInterrupt as interrupt:
            vars(interrupt).setdefault("partial", None)
            with contextlib.suppress(Warning):  # as an error, it would take the partial's place
                study.tell()
            raise
        finally:
            context.cancelled[0] = 1  # which stops its threads
        study.tell()
        return result

    try:
        return attempt(None)
    except Disagreement as disagreement:
        distrust = str(disagreement)
    return attempt(distrust)
