"""Replications in other processes, with proof that they ran the caller's model.

A worker first checks its versions and repeats the caller's trial. With every chunk it then returns
a sample of the transitions that it made, and the caller replays those with its own functions.
"""

import pickle
import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import arrayrqmc
from arrayrqmc.compiler.replay import NotRepeatable, differing, first_difference
from arrayrqmc.compiler.sample import Transitions
from arrayrqmc.compiler.trial import run_trial
from arrayrqmc.engine import Sampler
from arrayrqmc.errors import SimulationError
from arrayrqmc.native import Floats, Words
from arrayrqmc.native.cache import SOURCE
from arrayrqmc.native.versions import versions
from arrayrqmc.splitting import Context, Limits, ManualEngine, Plan, Records, Simulator

_KEPT_JOBS = 4  # a worker outlives its jobs, and each one holds buffers
_REMEDY = (
    "a module, file or setting that the model reads differs there; make it the same, pass the "
    "value in Chain(params=...), or give workers a number of threads"
)

_simulators: dict[str, Simulator] = {}  # on a worker, by the job's token, the latest last
_simulators_lock = threading.Lock()


class Job(NamedTuple):
    """All that another process needs. A plan holds kernels, so it is made again over there."""

    make_plan: Callable[[], Plan]
    sampler: Sampler
    limits: Limits
    distrust: str | None
    versions: dict[str, str]
    trial: Floats | None  # its results, if they can be repeated


class Chunk(NamedTuple):
    """What a worker sends back."""

    records: Records
    transitions: list[Transitions]
    warnings: list[Warning]


def make_job(simulator: Simulator, make_plan: Callable[[], Plan]) -> Job:
    context, model = simulator.context, simulator.model
    trial = run_trial(model.typed.spec).results if model.repeatable else None
    return Job(make_plan, simulator.sampler, context.limits, context.distrust, versions(), trial)


def _prepare(packed: bytes) -> Simulator:
    try:
        job: Job = pickle.loads(packed)
    except (ImportError, AttributeError) as error:
        raise SimulationError(f"a worker cannot load the model ({error}): {_REMEDY}") from error
    context = Context(job.limits, distrust=job.distrust)
    for name, there in versions().items():
        if name != "python" and there != job.versions[name]:
            differs = f"a worker has {name} {there}, and this process has {job.versions[name]}"
            context.warn(UserWarning(f"{differs}, so a seed may give other values there"))
    simulator = Simulator(job.make_plan(), job.sampler, context)
    if job.trial is not None:
        trial = run_trial(simulator.model.typed.spec)
        found = trial.results
        if found.shape != job.trial.shape or differing(trial.typed, found, job.trial).any():
            names = ", ".join(trial.typed.calls)
            raise SimulationError(
                f"the model's functions ({names}) give other results on a worker: {_REMEDY}"
            )
    return simulator


def _replicate(simulator: Simulator, n: int, key: Words, first: int, count: int) -> Chunk:
    transitions: list[Transitions] = []
    records = simulator.run(n, key, first, count, transitions)
    return Chunk(records, transitions, list(simulator.context.warnings.values()))


def _step(simulator: Simulator, states: Floats, uniforms: Floats) -> Floats:
    """These only guide a pilot, so they need no proof."""
    count = uniforms.shape[1]
    return ManualEngine(simulator, count, count).step(states, uniforms)


def run_task(token: str, packed: bytes | None, kind: str, *arguments: Any) -> Any:
    """Replicate or step on a worker. None means that it needs the job, and was not sent it."""
    with _simulators_lock:
        if token not in _simulators and packed is None:
            return None
        _simulators[token] = simulator = _simulators.pop(token, None) or _prepare(packed or b"")
        for old in list(_simulators)[:-_KEPT_JOBS]:
            del _simulators[old]
    task: Any = _step if kind == "step" else _replicate
    return task(simulator, *arguments)


#: What a worker runs first. It is source, which any Python and any release of ours can take.
_ENTRY = """
import sys
import arrayrqmc

def entry(*arguments):
    try:
        from arrayrqmc.native.cache import SOURCE
    except ImportError:
        SOURCE = "unknown"
    there = "%d.%d" % sys.version_info[:2], "%s (source %.8s)" % (arrayrqmc.__version__, SOURCE)
    for name, theirs, ours in zip(("Python", "arrayrqmc"), there, here):
        if theirs != ours:
            raise arrayrqmc.SimulationError(
                f"a worker has {name} {theirs}, but this process has {ours}; "
                "install the same one everywhere"
            )
    from arrayrqmc.parallel.remote import run_task

    return run_task(*arguments)
"""


class Entry:
    """`run_task`, which arrives on a worker behind a check of its Python and its arrayrqmc."""

    def __call__(self, *arguments: Any) -> Any:
        return run_task(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        python = f"{sys.version_info.major}.{sys.version_info.minor}"
        here = python, f"{arrayrqmc.__version__} (source {SOURCE!s:.8})"
        return eval, ("exec(source, globals()) or entry", {"source": _ENTRY, "here": here})


def accept(simulator: Simulator, chunk: Chunk) -> Records:
    """A worker's replications, if its transitions are those that the model makes here."""
    for warning in chunk.warnings:
        simulator.context.warn(warning)
    model = simulator.model
    if not model.repeatable:
        return chunk.records
    for transitions in chunk.transitions:
        try:
            if difference := first_difference(model.typed, transitions, "on a worker"):
                raise SimulationError(f"{difference}: {_REMEDY}")
        except NotRepeatable:
            simulator.note_own_randomness()
    return chunk.records
