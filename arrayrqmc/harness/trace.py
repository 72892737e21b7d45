"""What led to a rare event."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arrayrqmc.checks import whole_number
from arrayrqmc.engine import Sampler
from arrayrqmc.harness.arguments import checked_n, checked_replications, method_and_sampler
from arrayrqmc.harness.genealogy import Watcher
from arrayrqmc.harness.run import Run
from arrayrqmc.harness.seeding import Rng
from arrayrqmc.harness.study import Study, run_study
from arrayrqmc.methods import AnyMethod
from arrayrqmc.native import AnyArray, Floats
from arrayrqmc.pilots import Job
from arrayrqmc.problems import RareEvent
from arrayrqmc.results.estimate import Estimate
from arrayrqmc.splitting import Limits


class Entrance(NamedTuple):
    """The distribution of the state in which a chain first reaches a level, given that it does.

    Attributes
    ----------
    level : float
        The level, as in `Stage`.
    states : ndarray
        The states that were seen, one in each row. Equal states are merged, unless they are Python
        objects.
    weights : ndarray
        The estimated probabilities of those states, which add up to 1. Both arrays are empty if no
        chain reached the level.

    Examples
    --------
    When the second queue overflows, it always holds exactly 10 customers:

    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> hits = aq.trace(event, n=256, rng=1).entrances[-1]
    >>> round(float(hits.weights @ hits.states[:, 1]), 6)
    10.0
    """

    level: float
    states: AnyArray
    weights: Floats


@dataclass(frozen=True, eq=False)
class Trace:
    """The result of `trace`: an estimate, with the states and paths behind it.

    Attributes
    ----------
    estimate : Estimate
        The estimate of the rare event.
    entrances : tuple of Entrance
        The entrance distribution at the end of each of the estimate's stages. The last is that of
        the rare set.
    paths : tuple of ndarray
        Whole paths from the start into the rare set, with one state in each row. They are drawn
        with replacement in proportion to their weights, so each counts equally.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> found = aq.trace(event, aq.FixedEffort([4, 7]), n=256, rng=1)
    >>> [entrance.level for entrance in found.entrances]
    [4.0, 7.0, 10.0]
    """

    estimate: Estimate
    entrances: tuple[Entrance, ...]
    paths: tuple[AnyArray, ...]


def _pooled(level: float, parts: list[tuple[AnyArray, Floats]]) -> Entrance:
    """Pool by absolute weight. The mean of each replication's own shares would be biased."""
    if not parts:
        return Entrance(level, np.zeros(0), np.zeros(0))
    states, logs = map(np.concatenate, zip(*parts, strict=True))
    weights = np.exp(logs - logs.max())
    if states.dtype != object:
        states, which = np.unique(states, axis=0, return_inverse=True)
        weights = np.bincount(which.ravel(), weights)
    return Entrance(level, states, weights / weights.sum())


def trace(
    event: RareEvent,
    method: AnyMethod | None = None,
    *,
    paths: int = 0,
    sampler: Sampler | str | None = None,
    n: int | None = None,
    replications: int | None = None,
    limits: Limits | None = None,
    rng: Rng = None,
    progress: bool | None = None,
) -> Trace:
    """Estimate a rare event, and keep the entrance distributions and a sample of paths.

    Use it to see how the event happens. It runs on one thread, and keeps every entrance state in
    memory.

    Parameters
    ----------
    event : RareEvent
        The event to estimate.
    method : method, optional
        The default is `LevelFree`, which has one stage. A method with levels, such as
        `FixedEffort`, gives an entrance distribution at each level.
    paths : int, optional
        The number of whole paths to return. Asking for any can make the run a few times slower.
    sampler, n, replications, limits, rng, progress : optional
        These are as for `estimate`.

    Returns
    -------
    Trace
        The estimate, the entrance distributions and the paths.

    Examples
    --------
    A path starts with one customer in the first queue, and ends with 10 in the second:

    >>> import arrayrqmc as aq
    >>> event = aq.models.tandem(threshold=10)
    >>> path = aq.trace(event, paths=1, n=256, rng=1).paths[0]
    >>> int(path[0, 0]), int(path[-1, 1])
    (1, 10)
    """
    if not isinstance(event, RareEvent):
        raise TypeError(f"event must be a RareEvent, not {event!r}")

    def work(study: Study) -> Trace:
        size, count = checked_n(n), checked_replications(replications)
        chosen, source = method_and_sampler(event, method, sampler, size)
        watcher = functools.partial(Watcher, whole_number("paths", paths, least=0))
        run = Run(
            study,
            chosen,
            study.run_pilot(chosen, [source], size, Job(count)),
            source,
            size,
            kind=watcher,
        )
        estimate = run.replicate(count)
        assert isinstance(run.simulator, Watcher)
        found = run.simulator.findings
        levels = (stage.level for stage in estimate.stages)
        sampled = tuple(path for path in found.paths if path is not None)
        return Trace(estimate, tuple(map(_pooled, levels, found.entrances)), sampled)

    return run_study(work, event, limits, rng, 1, progress)
