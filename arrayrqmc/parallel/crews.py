"""Crews that spread a pilot's work over threads, or over the workers of an executor or cluster."""

import contextlib
import functools
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, TypeVar

import numpy as np

from arrayrqmc.compiler import Cancelled
from arrayrqmc.native import Floats
from arrayrqmc.parallel.pools import Shipment, Workers, count_threads, remote_pool
from arrayrqmc.parallel.scheduler import Scheduler, in_thread, wait_for
from arrayrqmc.pilots import Crew, Series, pieces
from arrayrqmc.splitting import Context, ManualEngine, Records

P = TypeVar("P")
T = TypeVar("T")

_LEAST_STEPS = 256  # for a worker, since so many take about as long in Python as reaching it does


class Threads(Crew):
    """The calling thread, and others that last as long as one piece of work."""

    def __init__(self, count: int) -> None:
        self._count = count

    def map(self, work: Callable[[P], T], parts: Sequence[P], most: int | None = None) -> list[T]:
        threads = min(self._count, len(parts), most or self._count)
        if threads < 2:
            return super().map(work, parts)
        waiting, lock = deque(enumerate(parts)), threading.Lock()
        results: dict[int, T] = {}
        errors: dict[int, Exception] = {}

        def serve() -> None:
            while not errors:
                with lock:
                    if not waiting:
                        return
                    k, part = waiting.popleft()
                try:
                    results[k] = work(part)
                except Exception as error:
                    errors[k] = error

        others = [in_thread(serve) for _ in range(threads - 1)]
        serve()
        for other in others:
            other.result()
        if errors:
            raise errors[min(errors)]  # which is the one that a single thread would meet
        return [results[k] for k in range(len(parts))]


class _Deserted(Exception):
    """The cluster has no workers."""


class Remote(Crew):
    """Other processes, for a model that holds the GIL. A compiled one is quicker here.

    Work that fails there is done here, with all that comes after it. If the model was at fault,
    it then fails as it would have with no workers. If they were, the run proper will say so.
    """

    def __init__(self, workers: Any, context: Context) -> None:
        self._workers, self._context, self._usable = workers, context, True
        self._shipments: dict[ManualEngine, Shipment] = {}

    def _watch(self, shipment: Shipment) -> None:
        if self._context.cancelled[0]:
            raise Cancelled
        if not shipment.size():
            raise _Deserted

    def _attempt(self, there: Callable[[], T], here: Callable[[], T]) -> T:
        if self._usable:
            with contextlib.suppress(Exception):
                return there()
        self._usable = False
        return here()

    def replicate(self, series: Series, deadline: float) -> Records:
        make_plan, simulator, n, key, count = series
        here = functools.partial(super().replicate, series, deadline)

        def there() -> Records:
            shipment = Shipment(self._workers, simulator, make_plan)
            scheduler = Scheduler(remote_pool(shipment, simulator, n, key), [], lambda _: None)
            try:
                scheduler.extend(count, lambda _: self._watch(shipment), deadline)
            finally:
                scheduler.drain(0.0)
            return scheduler.records

        return here() if simulator.threaded or count == 1 else self._attempt(there, here)

    def _step_there(self, manual: ManualEngine, states: Floats, uniforms: Floats) -> Floats:
        if manual not in self._shipments:
            self._shipments[manual] = Shipment(self._workers, manual.simulator, manual.make_plan)
        shipment, count = self._shipments[manual], uniforms.shape[1]
        self._watch(shipment)

        def submit(part: slice) -> "Future[Any]":
            return shipment.submit("step", states[:, part], uniforms[:, part])

        def columns(part: slice, future: "Future[Any]") -> Any:
            wait_for(future, lambda: self._watch(shipment))
            found = shipment.receive(future)
            return columns(part, submit(part)) if found is None else found

        parts = pieces(count, max(_LEAST_STEPS, count // (4 * shipment.size())))
        futures = [submit(part) for part in parts]
        return manual.adopt(states, np.hstack([*map(columns, parts, futures)]))

    def step(self, manual: ManualEngine, states: Floats | None, uniforms: Floats) -> Floats:
        here = functools.partial(manual.step, states, uniforms)
        if states is None or not manual.interpreted or uniforms.shape[1] < 2 * _LEAST_STEPS:
            return here()
        return self._attempt(functools.partial(self._step_there, manual, states, uniforms), here)


def make_crew(workers: Workers, context: Context) -> Crew:
    threads = count_threads(workers)
    return Threads(threads) if threads else Remote(workers, context)
