"""Where replications run: on our own threads, on an executor, or on a Dask cluster."""

import functools
import os
import secrets
import sys
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, cast

from arrayrqmc.checks import whole_number
from arrayrqmc.native import Words
from arrayrqmc.parallel.remote import Chunk, Entry, accept, make_job
from arrayrqmc.parallel.scheduler import Pool, in_thread
from arrayrqmc.parallel.shipping import pack_job
from arrayrqmc.splitting import Plan, Records, Simulator

Workers = int | Executor | Any | None  # Any stands for a Dask client

# The work to hand out at a time: to a thread, and to another process, which costs more to reach.
_NEAR_SECONDS, _FAR_SECONDS = 0.05, 0.4
_FETCH_SECONDS = 5.0  # for the result of a finished chunk; doubled each time that it is too short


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


class Shipment:
    """A job on its way to other processes. The runs of one plan and sampler share it."""

    def __init__(self, workers: Any, simulator: Simulator, make_plan: Callable[[], Plan]) -> None:
        self._workers, self._token = workers, secrets.token_hex(16)
        self._job: Any = pack_job(make_job(simulator, make_plan))
        if _is_dask(workers):
            # As a task of its own, the job stays with the scheduler and outlives any worker, as
            # scattered data would not. Dask's warning is against sending it with every task.
            once = {"distributed.admin.large-graph-warning-threshold": sys.maxsize}
            with sys.modules["dask"].config.set(once):
                self._job = workers.submit(bytes, self._job, key=f"arrayrqmc-job-{self._token}")
        self._owed = 0 if _is_dask(workers) else self.size()  # chunks that are to carry the job
        self._fetch_seconds = _FETCH_SECONDS

    def size(self) -> int:
        if _is_dask(self._workers):
            return int(sum(self._workers.nthreads().values()))
        return getattr(self._workers, "_max_workers", 0) or _cores()

    def submit(self, *chunk: Any) -> "Future[Chunk | None]":
        if _is_dask(self._workers):
            job, options = self._job, {"key": f"arrayrqmc-{secrets.token_hex(16)}"}
        else:  # an executor cannot address its workers; one that is passed over asks for the job
            job, options = self._job if self._owed else None, {}
            self._owed = max(0, self._owed - 1)
        future = self._workers.submit(Entry(), self._token, job, *chunk, **options)
        return cast("Future[Chunk | None]", future)

    def _fetch(self, future: Any) -> Chunk | None:
        """Dask leaves a result on its worker, and may wait for minutes if that has since died."""
        try:
            return cast(Chunk | None, future.result(self._fetch_seconds))
        except sys.modules["distributed"].TimeoutError:
            if future.status == "error":  # the chunk's own exception
                raise
        self._fetch_seconds *= 2
        future.cancel()
        return None

    def receive(self, simulator: Simulator, future: "Future[Chunk | None]") -> Records | None:
        chunk = self._fetch(future) if _is_dask(self._workers) else future.result()
        if chunk is None:
            self._owed += 1
            return None
        return accept(simulator, chunk)


def make_pool(
    workers: Workers,
    simulator: Simulator,
    make_plan: "functools.partial[Plan]",
    n: int,
    key: Words,
    shipments: dict[object, Shipment],
) -> Pool:
    """The means to run chunks of one simulator's replications."""
    if isinstance(workers, int | ThreadPoolExecutor):
        start: Any = in_thread if isinstance(workers, int) else workers.submit
        asked = workers if isinstance(workers, int) else workers._max_workers
        threads = min(asked, simulator.useful_threads(n))
        submit = functools.partial(start, simulator.run, n, key)
        return Pool(submit, lambda done: done.result(), lambda: threads, _NEAR_SECONDS)
    job = make_plan.func, id(simulator.sampler)  # bound methods are equal if their owner is one
    if job not in shipments:
        shipments[job] = Shipment(workers, simulator, make_plan)
    shipment = shipments[job]
    return Pool(
        functools.partial(shipment.submit, n, key),
        functools.partial(shipment.receive, simulator),
        lambda: 2 * shipment.size(),  # two chunks a worker, so that none waits for its next
        _FAR_SECONDS,
    )
