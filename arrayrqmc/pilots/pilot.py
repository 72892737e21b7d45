"""The means to run a pilot, and what it finds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from arrayrqmc.importance import LogValues, Steering, Surface
from arrayrqmc.native import Floats, Words, clock
from arrayrqmc.pilots.crew import Crew, Series
from arrayrqmc.splitting import Context, Plan, Records, Simulator


class Job(NamedTuple):
    """What will be asked of the replications: their number, or else a relative tolerance."""

    replications: int = 1
    rtol: float | None = None


#: A pilot's variables: numbers, text and arrays, in lists, dicts and the named tuples of `pilots`.
Draft = dict[str, Any]


class Drafts:
    """Where a pilot keeps its latest round, to go on from after a crash. This one keeps nothing."""

    def __init__(self) -> None:
        self.common: Draft = {}  # added to each that is saved

    def load(self) -> Draft | None:
        return None

    def save(self, draft: Draft) -> None:
        pass


def draft_of(owner: object, names: str) -> Draft:
    return {name: getattr(owner, name) for name in names.split()}


def restore(owner: object, draft: Draft) -> None:
    for name, value in draft.items():
        setattr(owner, name, value)


@dataclass(eq=False)
class Pilot:
    """The means to run a pilot, on streams of its own, for replications of about `n` chains."""

    context: Context
    rng: np.random.Generator
    n: int
    deadline: float = math.inf  # by `clock.now`
    job: Job = field(default_factory=Job)
    crew: Crew = field(default_factory=Crew)
    drafts: Drafts = field(default_factory=Drafts)
    steps: int = 0
    rounds: int = 0  # that are done, if it learns by rounds

    def out_of_time(self) -> bool:
        return clock.now() > self.deadline

    def job_steps(self, work: float, length: float) -> float:
        """The steps of the replications, given their work and the length of a path."""
        replications, rtol = self.job
        # The relative error is half the tolerance.
        return work / (rtol / 2) ** 2 if rtol else replications * self.n * length

    def key(self) -> Words:
        return self.rng.integers(2**64, size=2, dtype=np.uint64)

    def replicate(
        self, make_plan: Callable[[], Plan], simulator: Simulator, n: int, count: int
    ) -> Records:
        """New replications of a simulator, whose plan `make_plan` makes. Fewer, if time is up."""
        series = Series(make_plan, simulator, n, self.key(), count)
        records = self.crew.replicate(series, self.deadline)
        self.steps += int(records.steps.sum())
        return records


class PilotResult(NamedTuple):
    """What a pilot found, and what it cost. It holds only numbers, so that it can be stored."""

    levels: Floats = np.zeros(0)  # those below the rare set
    factors: Floats = np.zeros(0)  # one for each level
    importance: LogValues | None = None  # log V
    steering: Steering = Steering()
    density: Surface | None = None  # its logarithm, for a steady state
    forecast: tuple[float, float] | None = None  # the log of V at the start; its relative error
    log_scales: Floats = np.zeros(0)  # of the payoffs, unless V is a probability
    ceiling: float = 0.0  # on log V
    spans: Floats = np.zeros(0)  # by functional, the range of the payoffs that scouts saw
    order: LogValues | None = None  # a sort key
    steps: int = 0
    seconds: float = 0.0
