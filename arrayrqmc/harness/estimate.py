"""The main entry point."""

import contextlib
import time
from os import PathLike

from arrayrqmc.engine import Sampler
from arrayrqmc.errors import ReliabilityWarning, SimulationError
from arrayrqmc.harness import arguments, seeding
from arrayrqmc.harness.run import Run
from arrayrqmc.harness.seeding import Rng
from arrayrqmc.harness.study import Study, run_study
from arrayrqmc.harness.tolerance import FIRST_N, LEAST_REPLICATIONS, SIZING_REPLICATIONS, Tolerance
from arrayrqmc.methods import AnyMethod
from arrayrqmc.parallel.pools import Workers
from arrayrqmc.pilots import Job, PilotResult
from arrayrqmc.problems import Problem
from arrayrqmc.results.estimate import Estimate
from arrayrqmc.splitting import Limits
from arrayrqmc.storage.checkpoints import Checkpoint, Size, open_checkpoint
from arrayrqmc.storage.fingerprint import fingerprint

# A larger n is tried only if the time left would allow this many throwaway runs of it.
_RUNS_TO_AFFORD = 8


def _claim(
    study: Study, checkpoint: Checkpoint, method: AnyMethod, sampler: Sampler, n: int | None
) -> None:
    """Check that a checkpoint is of this run, and that it never mixes two kinds of model."""
    context = study.context
    if checkpoint.distrust:
        context.distrust = checkpoint.distrust
    elif context.distrust and checkpoint.parts:
        raise SimulationError(
            f"{context.distrust}; the checkpoint's replications may be wrong for that reason, so "
            "rewrite that function and choose another path"
        )
    identity = study.compute(fingerprint, study.problem, method, sampler, context)
    checkpoint.claim(study.seed, n, identity, context.distrust)
    if failure := checkpoint.journal.lock_failure:
        unlocked = f"the checkpoint cannot be locked ({failure.strerror})"
        context.warn(UserWarning(f"{unlocked}, so make sure that no other run writes to it"))


def _pilot(
    study: Study, checkpoint: Checkpoint | None, method: AnyMethod, n: int, job: Job
) -> PilotResult:
    """The stored result of the pilot, or else a new one, which is then stored."""
    if checkpoint and checkpoint.pilot:
        for text in checkpoint.pilot_warnings:
            study.context.warn(ReliabilityWarning(text))
        return checkpoint.pilot
    found = study.run_pilot(method, n, job)
    if checkpoint:
        checkpoint.add_pilot(found, list(study.context.warnings.values()))
    return found


def _size_for(
    tolerance: Tolerance,
    study: Study,
    method: AnyMethod,
    found: PilotResult,
    sampler: Sampler,
    n: int | None,
) -> Size:
    """Find n, unless it is given, and a first count of replications, by throwaway runs."""
    size = Size(n or FIRST_N, LEAST_REPLICATIONS, found.steps)
    while not study.out_of_time():
        run = Run(study, method, found, sampler, size.n, purpose=(seeding.SIZING, size.n))
        trial = run.extend(SIZING_REPLICATIONS)
        size = Size(size.n, tolerance.first_count(trial), size.pilot_steps + trial.steps)
        larger = None if n else tolerance.larger_n(trial)
        seconds_left = study.deadline - time.perf_counter()
        if not larger or _RUNS_TO_AFFORD * trial.seconds * larger / size.n > seconds_left:
            break
        size = size._replace(n=larger)
    return size


def _resumable_run(
    study: Study,
    checkpoint: Checkpoint | None,
    method: AnyMethod,
    sampler: Sampler,
    n: int | None,
    count: int,
    tolerance: Tolerance | None,
) -> tuple[Run, int]:
    """The run, after all that it needs first, and the replications that a tolerance starts with."""
    effort = tolerance.effort if tolerance and not n else arguments.checked_n(n)
    found = _pilot(study, checkpoint, method, effort, tolerance.job if tolerance else Job(count))
    started = time.perf_counter()
    if checkpoint and checkpoint.size:
        size = checkpoint.size
    else:
        size = Size(arguments.checked_n(n), LEAST_REPLICATIONS, found.steps)
        if tolerance:
            size = _size_for(tolerance, study, method, found, sampler, n)
        if checkpoint:
            checkpoint.add_size(size)
    seconds = found.seconds + time.perf_counter() - started
    found = found._replace(steps=size.pilot_steps, seconds=seconds)
    return Run(study, method, found, sampler, size.n, checkpoint=checkpoint), size.replications


def estimate(
    problem: Problem,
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
    """Estimate a problem from independent replications.

    Parameters
    ----------
    problem : RareEvent, Expectation or SteadyState
    method : method, optional
        The default is `LevelFree` for a rare event, and otherwise `Crude`.
    sampler : sampler or {"mc", "rqmc", "array-rqmc"}, optional
        The default is array-RQMC, where the method allows it.
    n : int, optional
        Chains in one replication, or cycles for a steady state. The default is 4096, or a
        checkpoint's own.
    replications : int, optional
        The default is 30.
    rtol, atol : float, optional
        Choose n, unless it is given, and the replications, so that the half-width of the 95%
        interval is at most `atol`, or `rtol` times the mean.
    max_seconds : float, optional
        End the run about then, with what it has and a warning. Pilots get half the time. It
        cannot cut compiling short, and it waits for two replications.
    limits : Limits, optional
    rng : int, SeedSequence or Generator, optional
        One seed gives the same values with any `workers`.
    workers : int, concurrent.futures.Executor or distributed.Client, optional
        A number of threads, by default every usable core; or where else to run replications.
    checkpoint : path, optional
        A file to save to as the run goes. The same call resumes from it, and one that asks for
        more extends it. With no `rng`, the stored seed is used.
    progress : bool, optional
        Whether to show a progress bar. The default is to show one in a terminal or a notebook.

    Returns
    -------
    Estimate

    Raises
    ------
    SimulationError
        If a function returns NaN, or a limit is reached.
    KeyboardInterrupt
        On Ctrl-C. Its attribute `partial` is the estimate so far, or None.

    Warns
    -----
    ReliabilityWarning
        If the result should not be trusted.
    """
    tolerance = None if rtol is None and atol is None else Tolerance(rtol, atol)
    if tolerance and replications is not None:
        raise ValueError(f"{tolerance} sets the number of replications; leave replications out")

    def work(study: Study) -> Estimate:
        count = arguments.checked_replications(replications)
        chosen, source = arguments.method_and_sampler(
            problem, method, sampler, arguments.checked_n(n)
        )
        opened = contextlib.nullcontext() if checkpoint is None else open_checkpoint(checkpoint)
        with opened as store:
            size = arguments.checked_n(n) if n else store.n if store else None
            size = size or (None if tolerance else arguments.DEFAULT_N)
            if store:
                if rng is None and store.seed is not None:
                    study.seed = store.seed
                _claim(study, store, chosen, source, size)
            run, first_count = _resumable_run(study, store, chosen, source, size, count, tolerance)
            result = run.replicate(first_count if tolerance else count, tolerance)
        if store and (failure := store.journal.failure):
            study.context.warn(UserWarning(f"the checkpoint lacks the latest results: {failure}"))
        return result

    return run_study(work, problem, limits, rng, workers, progress, max_seconds)
