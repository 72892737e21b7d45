"""Where replications run: on our own threads, on an executor, or on a Dask cluster."""

import functools
import os
import pickle
import sys
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import cloudpickle

from arrayrqmc.errors import whole_number
from arrayrqmc.harness.workers import Pool, in_thread
from arrayrqmc.native.arrays import Words
from arrayrqmc.sampling.samplers import Sampler
from arrayrqmc.splitting.method import Plan
from arrayrqmc.splitting.simulator import Context, Limits, Records, Simulator

Workers = int | Executor | Any | None  # Any stands for a Dask client

_NEAR_SECONDS, _FAR_SECONDS = 0.05, 0.4  # the work to hand out at a time


class _Job(NamedTuple):
    """All that another process needs. A plan holds kernels, so it is made again over there."""

    make_plan: Callable[[], Plan]
    sampler: Sampler
    limits: Limits


@functools.lru_cache(maxsize=4)
def _simulator(job: bytes) -> Simulator:
    make_plan, sampler, limits = pickle.loads(job)
    return Simulator(make_plan(), sampler, Context(limits))


def _run_elsewhere(job: bytes, n: int, key: Words, first: int, count: int) -> Records:
    return _simulator(job).run(n, key, first, count)


def _cores() -> int:
    usable = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1


def _is_dask(workers: Workers) -> bool:
    return "distributed" in sys.modules and isinstance(workers, sys.modules["distributed"].Client)


def checked_workers(workers: Workers) -> Workers:
    if isinstance(workers, Executor) or _is_dask(workers):
        return workers
    try:
        return _cores() if workers is None else whole_number("workers", workers)
    except TypeError:
        raise TypeError(
            f"workers must be a number of threads, an Executor or a Dask Client, not {workers!r}"
        ) from None


def _pickled(job: _Job) -> bytes:
    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:
        raise TypeError(
            f"the problem cannot be sent to other processes ({error}); "
            "give workers a number of threads"
        ) from error


def make_pool(
    workers: Workers, simulator: Simulator, make_plan: Callable[[], Plan], n: int, key: Words
) -> Pool:
    """The means to run chunks of one simulator's replications."""
    if isinstance(workers, int | ThreadPoolExecutor):
        start: Any = in_thread if isinstance(workers, int) else workers.submit
        asked = workers if isinstance(workers, int) else workers._max_workers
        threads = min(asked, simulator.useful_threads(n))
        return Pool(functools.partial(start, simulator.run, n, key), lambda: threads, _NEAR_SECONDS)
    job = _pickled(_Job(make_plan, simulator.sampler, simulator.context.limits))
    client: Any = workers
    options = {"pure": False} if _is_dask(client) else {}

    def submit(first: int, count: int) -> "Future[Records]":
        future: Future[Records] = client.submit(
            _run_elsewhere, job, n, key, first, count, **options
        )
        return future

    def width() -> int:
        """Two chunks a worker, so that none waits for its next."""
        size = sum(client.nthreads().values()) if options else getattr(client, "_max_workers", 0)
        return 2 * (size or _cores())

    return Pool(submit, width, _FAR_SECONDS)
