"""The steps of `estimate` and `time_to_failure`, each of which a checkpoint may already hold.

A call has one task for each problem that it needs. It chooses their methods, runs their pilots,
finds one size for all, and then runs the replications.
"""

import contextlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import NamedTuple

from arrayrqmc.engine import Sampler
from arrayrqmc.errors import ReliabilityWarning, SimulationError
from arrayrqmc.harness import arguments, seeding
from arrayrqmc.harness.run import Replications, Run
from arrayrqmc.harness.study import Study
from arrayrqmc.harness.tolerance import (
    LEAST_N,
    LEAST_REPLICATIONS,
    REACH,
    SIZING_REPLICATIONS,
    Tolerance,
)
from arrayrqmc.methods import AnyMethod
from arrayrqmc.methods.choice import choose_method
from arrayrqmc.methods.crude import Crude
from arrayrqmc.methods.level_free import LevelFree
from arrayrqmc.native import clock
from arrayrqmc.pilots import Job, PilotResult
from arrayrqmc.problems import RareEvent
from arrayrqmc.results.estimate import Estimate
from arrayrqmc.splitting import Context
from arrayrqmc.storage.checkpoints import Checkpoint, Size, open_checkpoint
from arrayrqmc.storage.fingerprint import fingerprint

_AFFORDED = 2 * LEAST_REPLICATIONS  # that the time left must allow, for a larger n to be chosen
_LONGEST_HOP = 16  # from one trial's n to the next
_TICK = 1e-6  # seconds, in place of a time that the clock could not tell from 0
_CHOICES: dict[str | None, type[AnyMethod]] = {"Crude": Crude, "LevelFree": LevelFree}


class Request(NamedTuple):
    """The arguments of a call that say how much to run, and where to keep it."""

    n: int | None
    replications: int | None
    tolerance: Tolerance | None
    checkpoint: str | PathLike[str] | None
    own_seed: bool  # or else a checkpoint's is used


def make_request(
    n: int | None,
    replications: int | None,
    rtol: float | None,
    atol: float | None,
    checkpoint: str | PathLike[str] | None,
    rng: seeding.Rng,
) -> Request:
    tolerance = None if rtol is None and atol is None else Tolerance(rtol, atol)
    if tolerance and replications is not None:
        raise ValueError(f"{tolerance} sets the number of replications; leave replications out")
    return Request(n, replications, tolerance, checkpoint, own_seed=rng is not None)


@dataclass(eq=False)
class Task:
    """One problem of a call, and what is known so far of how to estimate it."""

    study: Study
    method: AnyMethod
    sampler: Sampler
    by_default: bool  # whether the user named no method
    may_choose: bool
    part: str | None = None  # its name in a checkpoint
    least_n: int = 1  # that the choice asks for
    found: PilotResult = field(default_factory=PilotResult)

    def choose(self, store: Checkpoint | None, n: int, job: Job) -> None:
        """Settle the method of a mean. A checkpoint goes on with the one that it began with."""
        study, started = self.study, time.perf_counter()
        if not self.by_default or isinstance(study.problem, RareEvent):
            return
        if self.may_choose and not (store and store.size):
            pilot = study.pilot(seeding.CHOICE, n, job)
            self.method, self.least_n, spans = study.compute_pilot(
                pilot, choose_method, study.problem
            )
            self.found = PilotResult(
                spans=spans, steps=pilot.steps, seconds=time.perf_counter() - started
            )
        if store and (stored := _CHOICES.get(store.method(self.part))):
            self.method = stored()

    def fit(self, store: Checkpoint | None, n: int, job: Job) -> None:
        """Take the stored result of the pilot, or else run one, which is then stored."""
        track, context = store and store.tracks[self.part], self.study.context
        if track and track.pilot:
            for text in track.pilot_warnings:
                context.warn(ReliabilityWarning(text))
            self.found = track.pilot
            return

        def unsaved(error: OSError) -> None:
            context.warn(UserWarning(f"the pilot's rounds cannot be saved ({error.strerror})"))

        drafts = store.drafts(self.part, (n, job), unsaved) if store else None
        found = self.study.run_pilot(self.method, [self.sampler], n, job, drafts)
        choosing = self.found
        steps = found.steps + choosing.steps
        seconds = found.seconds + choosing.seconds
        self.found = found._replace(spans=choosing.spans, steps=steps, seconds=seconds)
        if track:
            track.add_pilot(self.found, list(context.warnings.values()))
        if store and drafts and not store.journal.failure:
            drafts.remove()

    def run(
        self, n: int, store: Checkpoint | None = None, purpose: tuple[int, int] | None = None
    ) -> Run:
        track = store.tracks[self.part] if store else None
        return Run(
            self.study, self.method, self.found, self.sampler, n, purpose=purpose, track=track
        )


def make_task(
    study: Study, method: AnyMethod | None, sampler: Sampler | str | None, n: int | None
) -> Task:
    """Check the arguments. The library chooses only if the user has given none of the three."""
    checked = arguments.method_and_sampler(study.problem, method, sampler, arguments.checked_n(n))
    free = method is None and sampler is None and n is None
    return Task(study, *checked, by_default=method is None, may_choose=free)


#: Makes one series of the runs of a call's tasks.
Combine = Callable[..., Replications]


def _claim(tasks: Sequence[Task], store: Checkpoint, n: int | None) -> None:
    """Check that a checkpoint is of this run."""
    study, identity = tasks[0].study, dict[str, object]()
    for task in tasks:
        own = study.compute(
            fingerprint, task.study.problem, task.method, task.sampler, study.context
        )
        identity |= {task.part: own} if task.part else own
    store.claim(study.seed, n, identity, study.context.distrust)
    if failure := store.journal.lock_failure:
        unlocked = f"the checkpoint cannot be locked ({failure.strerror})"
        study.context.warn(UserWarning(f"{unlocked}, so make sure that no other run writes to it"))


def _keep_to_one_model(context: Context, store: Checkpoint) -> None:
    """A checkpoint never mixes compiled and interpreted replications."""
    if store.distrust:
        context.distrust = store.distrust
    elif context.distrust and any(track.parts for track in store.tracks.values()):
        raise SimulationError(
            f"{context.distrust}; the checkpoint's replications may be wrong for that reason, so "
            "rewrite that function and choose another path"
        )


def _size_for(tolerance: Tolerance, tasks: Sequence[Task], combine: Combine, n: int | None) -> Size:
    """Find n, unless it is given, and a first count of replications, by throwaway runs."""
    study, asked = tasks[0].study, max(task.least_n for task in tasks)
    least, trial_n = n or max(LEAST_N, asked), n or max(LEAST_N // REACH, asked)
    size = Size(least, LEAST_REPLICATIONS, tasks[0].found.steps)
    while not study.out_of_time():
        runs = (task.run(trial_n, purpose=(seeding.SIZING, trial_n)) for task in tasks)
        trial = combine(*runs).extend(SIZING_REPLICATIONS)
        pace = max(trial.seconds, _TICK) / (trial.replications * trial_n)
        affordable = (study.deadline - clock.now()) / (_AFFORDED * pace)
        best = n or tolerance.best_n(trial, max(least, trial_n), affordable)
        reached = min(best, REACH * trial_n)
        size = Size(reached, tolerance.first_count(trial, reached), size.pilot_steps + trial.steps)
        if best == reached:
            break
        trial_n = min(best // REACH, _LONGEST_HOP * trial_n)
    return size


def _prepare(
    tasks: Sequence[Task], combine: Combine, request: Request, store: Checkpoint | None
) -> Size:
    """Do all that comes before the replications. The first task bears the cost of the sizing."""
    tolerance = request.tolerance
    count = arguments.checked_replications(request.replications)
    n = arguments.checked_n(request.n) if request.n else store.n if store else None
    effort = tolerance.effort if tolerance and not n else arguments.checked_n(n)
    job = tolerance.job if tolerance else Job(count)
    for task in tasks:
        if store and not request.own_seed and store.seed is not None:
            task.study.seed = store.seed
        task.choose(store, effort, job)
    if not (n or tolerance):
        n = max(arguments.DEFAULT_N, *(task.least_n for task in tasks))
    if store:
        _claim(tasks, store, n)
    for task in tasks:
        task.fit(store, effort, job)
    started, found = time.perf_counter(), tasks[0].found
    size = store.size if store else None
    if not size:
        size = Size(arguments.checked_n(n), LEAST_REPLICATIONS, found.steps)
        size = _size_for(tolerance, tasks, combine, n) if tolerance else size
        if store:
            store.add_size(size)
    seconds = found.seconds + time.perf_counter() - started
    tasks[0].found = found._replace(steps=size.pilot_steps, seconds=seconds)
    return size if tolerance else size._replace(replications=count)


def carry_out(tasks: Sequence[Task], combine: Combine, request: Request) -> Estimate:
    context, path = tasks[0].study.context, request.checkpoint
    arguments.checked_replications(request.replications)
    with contextlib.nullcontext() if path is None else open_checkpoint(path) as store:
        if store:
            _keep_to_one_model(context, store)
        size = _prepare(tasks, combine, request, store)
        series = combine(*(task.run(size.n, store) for task in tasks))
        result = series.replicate(size.replications, request.tolerance)
    if store and (failure := store.journal.failure):
        context.warn(UserWarning(f"the checkpoint lacks the latest results: {failure}"))
    return result
