"""Run the replications of a plan, on as many threads as call for them."""

import math
import threading
from typing import NamedTuple

import numpy as np

from arrayrqmc.compiler import Cancelled, Disagreement
from arrayrqmc.compiler.replay import NotRepeatable, first_difference
from arrayrqmc.compiler.sample import Replays, Transitions
from arrayrqmc.engine import (
    Engine,
    OutOfRoom,
    PathTooLong,
    PopulationTooLarge,
    bytes_per_chain,
    copy_row,
    make_engine,
)
from arrayrqmc.engine.layout import Layout
from arrayrqmc.engine.samplers import MC, Sampler
from arrayrqmc.errors import SimulationError
from arrayrqmc.importance import build_with_learned
from arrayrqmc.native import Plugin, Struct, Words, helper, kernel
from arrayrqmc.native.streams import seeds
from arrayrqmc.splitting.context import Context
from arrayrqmc.splitting.limits import chains_that_fit, check_room
from arrayrqmc.splitting.plan import Plan
from arrayrqmc.splitting.tally import Observer, Records, Tally, make_tally

_WARM_UP_KEY = np.zeros(2, np.uint64)
# Compiled, and otherwise. Either way, a chain that never stops is reported within seconds.
PATH_LIMITS = 10**6, 10**5
_WARM_UP_CHAINS = 32, 4


class _BoundPlan(NamedTuple):
    """A plan, bound to the buffers of one thread."""

    engine: Engine
    tally: Tally
    replicate: Plugin


class _Replications(Struct):
    """Replications that one thread runs in a row, without returning to Python."""

    plan: _BoundPlan
    seeds: Words
    records: Records
    n: int
    done: int = 0


@helper
def _reset(engine: Engine, tally: Tally, seed: Words) -> None:
    for word in range(len(seed)):
        engine.stream[word] = seed[word]
    engine.steps = 0
    engine.rescaled = False
    tally.sums[:] = tally.stage_steps[:] = tally.arrivals[:] = tally.log_scale = 0.0
    tally.log_reached[:] = tally.log_heaviest[:] = tally.log_sizes[:] = -math.inf


@helper
def _record(records: Records, r: int, tally: Tally, steps: int, n: int) -> None:
    stages = len(tally.log_reached)
    records.steps[r] = steps
    records.log_scale[r] = tally.log_scale
    for k in range(len(tally.log_heaviest)):
        records.log_heaviest[r, k] = tally.log_heaviest[k] - math.log(n)
    for k in range(len(tally.log_sizes)):
        records.log_sizes[r, k] = tally.log_sizes[k] - math.log(n)
    for k in range(len(tally.sums)):
        records.sums[r, k] = tally.sums[k] / n
    copy_row(tally.notes, records.notes[r], len(tally.notes))
    for stage in range(stages):
        records.log_reached[r, stage] = tally.log_reached[stage] - math.log(n)
        records.stage_steps[r, stage] = steps if stages == 1 else tally.stage_steps[stage]
        records.arrivals[r, stage] = tally.arrivals[stage]


@kernel
def _run_replications(work: _Replications, count: int) -> int:
    engine, tally, replicate = work.plan
    while work.done < count:
        _reset(engine, tally, work.seeds[work.done])
        replicate(work.n)
        _record(work.records, work.done, tally, engine.steps, work.n)
        work.done += 1
    return count


class Simulator:
    """A plan under a sampler, with its model built. Its methods may be called from any thread.

    Simulators of one spec may share their `replays`, so that each does not check the same cells.
    """

    def __init__(
        self, plan: Plan, sampler: Sampler, context: Context, replays: Replays | None = None
    ) -> None:
        self.plan, self.sampler, self.context = plan, sampler, context
        spec = plan.spec
        self.model = build_with_learned(spec.with_outputs(*sampler.outputs), context.distrust)
        scaled = ("log_scale",) if spec.chain.likelihood and plan.scaled else ()
        self.layout = Layout(self.model.typed, plan.marks, plan.extras + sampler.extras + scaled)
        usual = spec.horizon or PATH_LIMITS[not self.model.compiled]
        self.path_limit = context.limits.path or usual
        # By n. Unlike `Spares`, these are replaced when they are outgrown, and make no reference
        # cycle, which would keep large buffers for longer than their run.
        self._idle: dict[int, list[_BoundPlan]] = {}
        self._lock = threading.Lock()
        # Threads gain nothing while a model holds the GIL, and its functions may not expect them.
        self.threaded = self.model.compiled
        self._replays = {} if replays is None else replays
        self._pass_on_warnings()
        if advice := sampler.advice(self.model.typed):
            context.warn(UserWarning(advice))

    def _pass_on_warnings(self) -> None:
        for warning in list(self.model.warnings.values()):
            self.context.warn(warning)

    def note_own_randomness(self) -> None:
        self.model.note_own_randomness()
        self._pass_on_warnings()

    def _replay(self, engine: Engine, seen: list[Transitions] | None) -> None:
        """Check a sample of the latest transitions against Python, and add it to `seen`."""
        transitions = engine.model.sample.take(self._replays)
        if seen is not None:
            seen.append(transitions)
        if self.model.compiled and self.model.repeatable:
            try:
                if difference := first_difference(self.model.typed, transitions, "when compiled"):
                    raise Disagreement(difference)
            except NotRepeatable:
                self.model.note_own_randomness()
        self._pass_on_warnings()

    def engine(self, n: int, capacity: int) -> Engine:
        """A new engine with room for `capacity` chains."""
        check_room(n, capacity, bytes_per_chain(self.layout))
        return make_engine(
            self.model,
            self.layout,
            self.sampler,
            n=n,
            capacity=capacity,
            shared=self.plan.shared,
            path_limit=self.path_limit,
            population_limit=self._population_limit(n),
            cancelled=self.context.cancelled,
        )

    def _bind(self, n: int, capacity: int) -> _BoundPlan:
        engine = self.engine(n, capacity)
        tally = make_tally(self.plan.blank_records(0), self._observer(engine))
        return _BoundPlan(engine, tally, self.plan.bind(engine, self.layout, tally))

    def _observer(self, engine: Engine) -> Observer | None:
        return None

    def _capacity(self, n: int) -> int:
        return self.plan.capacity(n, isinstance(self.sampler, MC))

    def _population_limit(self, n: int) -> int:
        return self.context.limits.population or max(2**21, 32 * n, self._capacity(n))

    def useful_threads(self, n: int) -> int:
        fit = chains_that_fit(bytes_per_chain(self.layout)) // self._capacity(n)
        return max(1, fit) if self.threaded else 1

    def warm_up(self, n: int) -> None:
        """Load the kernels, and meet a chain that never stops while there are only a few."""
        if n > (self.context.limits.population or n):
            raise ValueError(f"n={n} is above Limits(population={self.context.limits.population})")
        check_room(n, self._capacity(n), bytes_per_chain(self.layout))
        few = min(n, _WARM_UP_CHAINS[not self.model.compiled])
        # A small run fails fast anyway, and needs only its kernels.
        self.run(few, _WARM_UP_KEY, 0, count=1 if n > 4 * few else 0)

    def run(
        self, n: int, key: Words, first: int, count: int, seen: list[Transitions] | None = None
    ) -> Records:
        """Replications `first`, `first` + 1, ...: all `count`, unless the run is cancelled."""
        idle = self._idle.setdefault(n, [])
        with self._lock:
            bound = idle.pop() if idle else self._bind(n, self._capacity(n))
        work = _Replications(bound, seeds(key, first, count), self.plan.blank_records(count), n)
        while work.done < count:
            try:
                self.call(bound.engine, Plugin(_run_replications, work), count, seen)
            except Cancelled:
                return work.records.head(work.done)
            except OutOfRoom:
                bound = self._bind(n, min(2 * bound.engine.capacity, self._population_limit(n)))
                work = _Replications(bound, work.seeds, work.records, n, work.done)
        idle.append(bound)
        return work.records

    def run_all(self, n: int, key: Words, count: int, first: int = 0) -> Records:
        """`count` replications, for a pilot, which has no use for fewer."""
        records = self.run(n, key, first, count)
        if len(records.steps) < count:
            raise Cancelled
        return records

    def call(
        self, engine: Engine, plugin: Plugin, count: int, seen: list[Transitions] | None = None
    ) -> int:
        """Call a plug-in, put a limit that it reaches into words, and check what the model did."""
        try:
            return plugin(count)
        except PathTooLong:
            form = self.model.typed.form
            state = engine.live[: form.width, 0].tolist()
            where = "" if form.kind == "object" else f", at state {form.decode(state)!r}"
            raise SimulationError(
                f"a chain was still running after {self.path_limit:,} steps{where}; check that it "
                "can stop or regenerate, give a horizon, or allow more with limits=Limits(path=...)"
            ) from None
        except PopulationTooLarge:
            raise SimulationError(
                "the population outgrew its limit; split less, with smaller factors or a flatter "
                "density, or allow more chains with limits=Limits(population=...)"
            ) from None
        finally:
            self._replay(engine, seen)
