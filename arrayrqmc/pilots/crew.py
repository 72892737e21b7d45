"""Who does a pilot's work. `parallel.crews` has crews with threads and with other processes.

The work is cut into the same pieces whoever does it, and their results are put in order. So a pilot
finds the same values with any crew.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from arrayrqmc.native import Floats, Words, clock
from arrayrqmc.splitting import ManualEngine, Plan, Records, Simulator

P = TypeVar("P")
T = TypeVar("T")


def pieces(count: int, least: int) -> list[slice]:
    """Equal parts of a range, of at least `least` each. They are 1, 2, 4, ..., to deal evenly."""
    number = 1 << max((count // least).bit_length() - 1, 0)
    edges = [count * k // number for k in range(number + 1)]
    return list(itertools.starmap(slice, itertools.pairwise(edges)))


class Series(NamedTuple):
    """Replications for a pilot. Another process needs `make_plan`, which must be picklable."""

    make_plan: Callable[[], Plan]
    simulator: Simulator
    n: int
    key: Words
    replications: int


class Crew:
    """This one does everything on the thread that calls it."""

    def map(self, work: Callable[[P], T], parts: Sequence[P], most: int | None = None) -> list[T]:
        """The results of `work`, in order, from at most so many threads. The first is this one."""
        return [work(part) for part in parts]

    def replicate(self, series: Series, deadline: float) -> Records:
        """All of the replications, or the first few if the deadline passes."""
        _, simulator, n, key, count = series

        def run(replication: int) -> Records | None:
            late = replication > 0 and clock.now() > deadline
            return None if late else simulator.run_all(n, key, 1, first=replication)

        parts = self.map(run, range(count), simulator.useful_threads(n))
        return Records.join([*filter(None, itertools.takewhile(bool, parts))])

    def step(self, manual: ManualEngine, states: Floats | None, uniforms: Floats) -> Floats:
        """As `ManualEngine.step`."""
        return manual.step(states, uniforms)
