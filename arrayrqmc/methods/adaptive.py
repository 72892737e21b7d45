"""Adaptive multilevel splitting, which finds its levels as it goes.

Each round takes as its level z the peak of the last path that is due to go, and kills every path
whose peak is not above z. Killing all the ties, and restarting from a survivor's first state
strictly above z, is what makes it unbiased for discrete chains and under overshoot. With K_j paths
kept in round j, and H hits at the end, the estimate is (K_1 / n) (K_2 / n) ... (H / n).

Of a path only its records are kept: the states that were higher than all before them. They form a
list from the peak downwards, in a pool that `aside` holds.
"""

import math
from dataclasses import dataclass

import numpy as np

from arrayrqmc.checks import check_function, real_number
from arrayrqmc.compiler import model_spec
from arrayrqmc.engine import Engine, Layout, advance_kept, copy_chain, copy_row, launch, need_room
from arrayrqmc.errors import SimulationError
from arrayrqmc.methods.base import Method
from arrayrqmc.native import Floats, Integers, Plugin, Struct, helper, kernel
from arrayrqmc.native.primitives import signed, unsigned
from arrayrqmc.native.streams import below
from arrayrqmc.pilots import PilotResult, stage_levels
from arrayrqmc.problems import Function, Problem, RareEvent
from arrayrqmc.splitting import Plan, Tally, credit

_NONE = -1
_LOG_FLOOR = -1000 * math.log(10)  # a continuous chain would creep upwards for ever
_HOPELESS = (
    "Adaptive passed a probability of 1e-1000 and had not reached the rare set; check the "
    "threshold, and that the importance function leads to it"
)


class _Adaptive(Struct):
    engine: Engine
    tally: Tally
    keep: float
    path_row: int
    peaks: Floats
    top: Integers  # each path's highest record
    heap: Integers  # the finished paths, lowest peak first, and then the killed ones
    under: Integers  # the record below each one; also links the free ones
    size: int = 0  # of the heap
    used: int = 0  # of the pool
    free: int = _NONE  # the first record that can be used again


@helper
def _push(run: _Adaptive, path: int) -> None:
    """Add a path to the heap."""
    heap, peaks, i = run.heap, run.peaks, run.size
    while i and peaks[heap[(i - 1) // 2]] > peaks[path]:
        heap[i], i = heap[(i - 1) // 2], (i - 1) // 2
    heap[i] = path
    run.size += 1


@helper
def _pop(run: _Adaptive) -> float:
    """Move the lowest path to just after the heap, and return its peak."""
    heap, peaks = run.heap, run.peaks
    size = run.size = run.size - 1
    last, heap[size] = heap[size], heap[0]
    i = 0
    while 2 * i + 1 < size:
        child = 2 * i + 1
        child += child + 1 < size and peaks[heap[child + 1]] < peaks[heap[child]]
        if peaks[heap[child]] >= peaks[last]:
            break
        heap[i], i = heap[child], child
    if size:
        heap[i] = last
    return float(peaks[heap[size]])


@helper
def _record(run: _Adaptive, chain: int, path: int) -> None:
    """Keep a chain's state as its path's new peak."""
    engine, record = run.engine, run.free
    if record == _NONE:
        record, run.used = run.used, run.used + 1
        need_room(engine, run.used)
    else:
        run.free = run.under[record]
    copy_chain(engine.moved, chain, engine.aside, record)
    run.under[record], run.top[path] = run.top[path], record
    run.peaks[path] = engine.moved[engine.rows.height, chain]


@helper
def _forget(run: _Adaptive, path: int) -> None:
    record = run.top[path]
    while record != _NONE:
        lower = run.under[record]
        run.under[record], run.free = run.free, record
        record = lower
    run.top[path], run.peaks[path] = _NONE, -math.inf


@helper
def _finish_paths(run: _Adaptive, n: int) -> None:
    """Run the chains in `moved`, which stand for the paths after the heap, to their ends."""
    engine, peaks = run.engine, run.peaks
    height, path = engine.moved[engine.rows.height], engine.moved[run.path_row]
    keep, listed = engine.keep, engine.listed
    count = n - run.size
    for i in range(count):
        path[i] = run.heap[run.size + i]
    engine.age = 0
    while count:
        records = unsigned(0)
        for i in range(count):
            keep[i] = abs(height[i]) < math.inf
            listed[records] = i
            records += unsigned(height[i] > peaks[unsigned(int(path[i]))])
        for k in range(records):
            _record(run, signed(listed[k]), int(path[listed[k]]))
        count = advance_kept(engine, count)
    while run.size < n:
        _push(run, run.heap[run.size])


@helper
def _restart_killed(run: _Adaptive, level: float, n: int) -> None:
    engine = run.engine
    height = engine.aside[engine.rows.height]
    for i in range(n - run.size):
        _forget(run, run.heap[run.size + i])
        record = run.top[run.heap[below(engine.stream, run.size)]]
        while run.under[record] != _NONE and height[run.under[record]] > level:
            record = run.under[record]
        copy_chain(engine.aside, record, engine.moved, i)


@helper
def _credit_hits(run: _Adaptive, n: int, log_weight: float) -> None:
    engine, hits = run.engine, 0
    for path in range(n):
        if run.peaks[path] == math.inf:
            copy_chain(engine.aside, run.top[path], engine.moved, hits)
            hits += 1
    for row in range(len(engine.aside)):
        copy_row(engine.moved[row], engine.aside[row], hits)
    credit(engine, run.tally, 0, 0, hits, log_weight)


@kernel
def _replicate(run: _Adaptive, n: int) -> int:
    run.size, run.used, run.free = 0, 0, _NONE
    for path in range(n):
        run.heap[path], run.top[path], run.peaks[path] = path, _NONE, -math.inf
    kept = min(max(1, int(run.keep * n + 1e-9)), n - 1)  # 0.29 * 100 is just below 29
    log_weight = 0.0
    launch(run.engine, n)
    while True:
        _finish_paths(run, n)
        level = _pop(run)
        while run.size > kept or (run.size and run.peaks[run.heap[0]] <= level):
            level = _pop(run)
        if run.size == 0:  # all tie: in the rare set, or short of it
            break
        log_weight += math.log(run.size / n)
        if log_weight < _LOG_FLOOR:
            raise SimulationError(_HOPELESS)
        _restart_killed(run, level, n)
    _credit_hits(run, n, log_weight)
    return 0


@dataclass(frozen=True)
class Adaptive(Method[RareEvent]):
    """Adaptive multilevel splitting, which finds its levels as it goes.

    Each round kills the paths whose highest importance is lowest, and restarts them from the states
    where surviving paths first rose above that level. Paths that tie with a killed one are killed
    too, which keeps the estimate unbiased for a discrete chain. The method runs only under `MC`.

    Parameters
    ----------
    keep : float, optional
        The fraction of the n paths that a round keeps if there are no ties. It is above 0 and at
        most 1. Every round kills at least one path, so ``keep=1`` kills the lowest and its ties.
    importance : callable, optional
        The importance function, as for `FixedEffort`. The default is the event's score.

    References
    ----------
    - Cérou and Guyader (2007). Adaptive multilevel splitting for rare event analysis.
    - Bréhier, Gazeau, Goudenège, Lelièvre and Rousset (2016). Unbiasedness of some generalized
      adaptive multilevel splitting algorithms.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> result = aq.estimate(event, aq.Adaptive(keep=0.5), n=1024, rng=1)
    >>> abs(result.mean / event.exact - 1) < 0.2
    True
    """

    keep: float = 0.5
    importance: Function | None = None

    def __post_init__(self) -> None:
        check_function("importance", self.importance)
        if real_number("keep", self.keep, above=0) > 1:
            raise ValueError(f"keep is a share of the paths, at most 1, not {self.keep!r}")

    def samplers_for(self, problem: Problem) -> tuple[str, ...]:
        return ("mc",)

    def plan(self, problem: RareEvent, found: PilotResult) -> Plan:
        def bind(engine: Engine, layout: Layout, tally: Tally) -> Plugin:
            top, heap, under = np.zeros((3, engine.capacity), np.int64)
            peaks = np.zeros(engine.capacity)
            run = _Adaptive(engine, tally, self.keep, layout.row("path"), peaks, top, heap, under)
            return Plugin(_replicate, run)

        return Plan(
            model_spec(problem, self.importance),
            bind,
            stage_levels(problem, self.importance),
            extras=("path",),
            capacity=lambda n, _: 4 * n,
            shared=True,
        )
