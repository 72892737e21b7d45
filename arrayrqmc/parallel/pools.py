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
from arrayrqmc.parallel.remote import Entry, accept, make_job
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


def count_threads(workers: Workers) -> int:
    """The threads that the workers are, or 0 if they are other processes."""
    if isinstance(workers, ThreadPoolExecutor):
        return workers._max_workers
    return workers if isinstance(workers, int) else 0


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

    def submit(self, *task: Any) -> "Future[Any]":
        """Start a task, as `remote.run_task` takes it."""
        if _is_dask(self._workers):
            job = self._job
            options = {"key": f"arrayrqmc-{secrets.token_hex(16)}"}
        else:  # an executor cannot address its workers; one that is passed over asks for the job
            job, options = self._job if self._owed else None, {}
            self._owed = max(0, self._owed - 1)
        future = self._workers.submit(Entry(), self._token, job, *task, **options)
        return cast("Future[Any]", future)

    def _fetch(self, future: Any) -> Any:
        """Dask leaves a result on its worker, and may wait for minutes if that has since died."""
        try:
            return future.result(self._fetch_seconds)
        except sys.modules["distributed"].TimeoutError:
            if future.status == "error":  # the chunk's own exception
                raise
        self._fetch_seconds *= 2
        future.cancel()
        return None

    def receive(self, future: "Future[Any]") -> Any:
        """A finished task's result, or None if it must be started again."""
        result = self._fetch(future) if _is_dask(self._workers) else future.result()
        self._owed += result is None
        return result


def remote_pool(shipment: Shipment, simulator: Simulator, n: int, key: Words) -> Pool:
    def receive(future: "Future[Any]") -> Records | None:
        chunk = shipment.receive(future)
        return None if chunk is None else accept(simulator, chunk)

    submit = functools.partial(shipment.submit, "replicate", n, key)
    # Two chunks a worker, so that none waits for its next.
    return Pool(submit, receive, lambda: 2 * shipment.size(), _FAR_SECONDS)


def make_pool(
    workers: Workers,
    simulator: Simulator,
    make_plan: "functools.partial[Plan]",
    n: int,
    key: Words,
    shipments: dict[object, Shipment],
) -> Pool:
    """The means to run chunks of one simulator's replications."""
    if asked := count_threads(workers):
        start: Any = workers.submit if isinstance(workers, ThreadPoolExecutor) else in_thread
        threads = min(asked, simulator.useful_threads(n))
        submit = functools.partial(start, simulator.run, n, key)
        return Pool(submit, lambda done: done.result(), lambda: threads, _NEAR_SECONDS)
    job = make_plan.func, id(simulator.sampler)  # bound methods are equal if their owner is one
    if job not in shipments:
        shipments[job] = Shipment(workers, simulator, make_plan)
    return remote_pool(shipments[job], simulator, n, key)
