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
    """The law of the state in which a chain first reaches a level, given that it does.

    Attributes
    ----------
    level : float
    states : ndarray
        The different states seen, one a row.
    weights : ndarray
        Their probabilities, which add up to 1.
    """

    level: float
    states: AnyArray
    weights: Floats


@dataclass(frozen=True, eq=False)
class Trace:
    """An estimate, with the states and paths behind it.

    Attributes
    ----------
    estimate : Estimate
    entrances : tuple of Entrance
        One for each of the estimate's stages. The last is that of the rare set.
    paths : tuple of ndarray
        Whole paths from the start into the rare set, one state a row. They are drawn with
        replacement in proportion to their weights, so each counts equally.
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

    It runs on one thread, and keeps every entrance state. The other arguments are those of
    `estimate`.

    Parameters
    ----------
    paths : int
        How many whole paths to return. Asking for any makes the run several times slower.

    Returns
    -------
    Trace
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
