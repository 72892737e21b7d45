"""Spread replications over workers, while the calling thread stays free to hear Ctrl-C."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeVar

import numpy as np

from arrayrqmc.errors import SimulationError
from arrayrqmc.native import clock
from arrayrqmc.splitting import Records

T = TypeVar("T")

_POLL = 0.1  # seconds; on some systems a longer wait is deaf to Ctrl-C
_CENSUS_SECONDS = 2.0  # a cluster may grow or shrink

NO_WORKERS = "the cluster has no workers; start some, or give workers a number of threads"


class Pool(NamedTuple):
    """Workers, as the means to start a chunk, how many to keep going, and for how long each."""

    submit: "Callable[[int, int], Future[Any]]"
    receive: "Callable[[Future[Any]], Records | None]"  # None if the chunk must be started again
    width: Callable[[], int]
    seconds: float


def in_thread(function: Callable[..., T], *arguments: Any) -> "Future[T]":
    """Start a call on a thread that cannot keep the process from exiting."""
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()
    float_errors: Any = np.geterr()  # which a new thread does not inherit

    def work() -> None:
        try:
            with np.errstate(**float_errors):
                future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, name="arrayrqmc", daemon=True).start()
    return future


def wait_for(future: "Future[T]", meanwhile: Callable[[], None]) -> T:
    """A future's result, waited for in a way that Ctrl-C interrupts."""
    done = threading.Event()
    future.add_done_callback(lambda _: done.set())
    while not done.wait(_POLL):
        meanwhile()
    return future.result()


class Scheduler:
    """The replications of one run, in order, computed in chunks by any number of workers.

    Only an unbroken prefix counts: replications that die out finish first, so keeping whichever
    happen to be done would bias the mean downwards.
    """

    def __init__(
        self, pool: Pool, done: Sequence[Records], keep: Callable[[Records], None]
    ) -> None:
        """Go on from the replications already `done`, and hand each further part to `keep`."""
        self._pool, self._parts, self._keep = pool, list(done), keep
        self._ahead: dict[int, Records] = {}
        self._running: dict[Future[Any], tuple[int, int, float]] = {}
        self._finished: SimpleQueue[Future[Any]] = SimpleQueue()
        self.count = self._issued = sum(len(part.steps) for part in done)
        self._chunk = 1
        self.deserted = False  # whether the pool has had no workers for a while

    @property
    def records(self) -> Records:
        self._parts = [Records.join(self._parts)]
        return self._parts[0]

    def extend(self, total: int, report: Callable[[int], None], deadline: float) -> None:
        """Run until there are `total` or, given two for an error bar, until the `deadline`."""
        census, width, staffed = 0.0, 0, time.perf_counter()
        while self.count < total and (self.count < 2 or clock.now() < deadline):
            if time.perf_counter() > census:
                census = time.perf_counter() + _CENSUS_SECONDS
                width = self._pool.width()
                staffed = time.perf_counter() if width else staffed
                self.deserted = time.perf_counter() - staffed >= _CENSUS_SECONDS
            if not width and clock.now() > deadline:
                self._call_off()
                if self.count:
                    return
                raise SimulationError(f"max_seconds passed, and {NO_WORKERS}")
            chunks = max(width, 1)  # a cluster that scales itself starts workers for waiting work
            while self._issued < total and len(self._running) < chunks:
                # Chunks shrink towards the end, so that the workers finish together.
                size = min(self._chunk, math.ceil((total - self._issued) / (2 * chunks)))
                self._start(self._issued, size)
                self._issued += size
            self._collect()
            report(self.count)
        self._call_off()

    def _call_off(self) -> None:
        for future in self._running:
            future.cancel()

    def drain(self, seconds: float) -> None:
        """Give chunks that were told to stop a moment to hand in what they finished."""
        deadline = time.perf_counter() + seconds
        while self._running and time.perf_counter() < deadline:
            try:
                self._collect()
            except Exception:  # the error that ended the run is the one to report
                continue
        self._call_off()

    def _start(self, first: int, size: int) -> None:
        future = self._pool.submit(first, size)
        self._running[future] = first, size, time.perf_counter()
        future.add_done_callback(self._finished.put)

    def _collect(self) -> None:
        try:
            future = self._finished.get(timeout=_POLL)
        except Empty:
            return
        first, size, started = self._running.pop(future)
        if (records := self._pool.receive(future)) is None:
            self._start(first, size)
            return
        self._ahead[first] = records
        pace = size * self._pool.seconds / max(time.perf_counter() - started, 1e-6)
        self._chunk = max(1, min(int(pace), 8 * size))
        while (part := self._ahead.pop(self.count, None)) is not None and len(part.steps):
            self._parts.append(part)
            self._keep(part)
            self.count += len(part.steps)
