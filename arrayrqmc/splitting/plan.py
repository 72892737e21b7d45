"""What a method hands to the simulator, and what comes back.

A `Plan` is fixed before the first replication, and so cannot bias any of them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from arrayrqmc.compiler import ModelSpec
from arrayrqmc.engine import Engine, Layout
from arrayrqmc.importance import LearnedFunction
from arrayrqmc.native import Floats, Plugin
from arrayrqmc.splitting.tally import Records, Tally


def _no_replications(engine: Engine, layout: Layout, tally: Tally) -> Plugin:
    raise TypeError("this plan only lays out a ManualEngine")


def linearised_ratio(tops: Floats, bottoms: Floats) -> Floats:
    """One value a replication, with the ratio of the sums as mean, and its error as spread."""
    ratio = tops.sum(axis=0) / bottoms.sum()
    values: Floats = ratio + (tops - np.multiply.outer(bottoms, ratio)) / bottoms.mean()
    return values


@dataclass(frozen=True, eq=False)
class Plan:
    """A method, fitted to a problem.

    Attributes
    ----------
    spec : ModelSpec
        What to compute for each chain at each step.
    bind : callable
        Makes the plug-in that runs one replication of n chains and fills the tally.
    levels : tuple of float
        The level at which each stage ends, as users are told it.
    marks, extras : tuple of str
        The rows that each chain carries; see `Layout`.
    capacity : callable
        The chains to make room for at first, given n and whether the sampler is MC. A replication
        that needs more starts over in larger tables.
    sums : int
        How many totals a replication reports.
    several : bool
        Whether each sum is a functional of its own, even if there is only one.
    shared : bool
        Whether a chain may be kept aside while a copy of it moves on.
    scaled : bool
        Whether the method reads the row `weight` with its `log_scale`, so that it may have one.
    ratio : callable, optional
        If the answer is a ratio, turns the replications' sums into its numerators and denominators.
    learned : LearnedFunction, optional
        The function that guides the run, if a pilot learned it.
    forecast : tuple of float, optional
        The pilot's estimate of the mean of `log_found`, as its log and its relative error.
    log_scales : array
        If the method weighs payoffs, the factor on each functional; see `splitting.payoffs`.
    tracks_heaviest : bool
        Whether the tally has each functional's largest term.
    notes : int
        The length of the tally's `notes`.
    """

    spec: ModelSpec
    bind: Callable[[Engine, Layout, Tally], Plugin] = _no_replications
    levels: tuple[float, ...] = ()
    marks: tuple[str, ...] = ()
    extras: tuple[str, ...] = ()
    capacity: Callable[[int, bool], int] = lambda n, independent: n
    sums: int = 1
    several: bool = False
    shared: bool = False
    scaled: bool = True
    ratio: Callable[[Floats], tuple[Floats, Floats]] | None = None
    learned: LearnedFunction | None = None
    forecast: tuple[float, float] | None = None
    log_scales: Floats = field(default_factory=lambda: np.zeros(0))
    tracks_heaviest: bool = False
    notes: int = 0

    def blank_records(self, count: int) -> Records:
        steps, log_scale = np.zeros((2, count))
        log_heaviest = np.zeros((count, self.sums if self.tracks_heaviest else 1))
        sums = np.zeros((count, self.sums))
        log_sizes = np.zeros((count, len(self.log_scales)))
        by_stage = np.zeros((3, count, len(self.levels)))
        notes = np.zeros((count, self.notes))
        return Records._make([steps, log_scale, log_heaviest, sums, *by_stage, log_sizes, notes])

    def values(self, records: Records) -> Floats:
        """Each replication's, without its `log_scale`."""
        if self.ratio:
            return linearised_ratio(*self.ratio(records.sums))
        return records.sums if self.several else records.sums[:, 0]

    def log_found(self, records: Records) -> Floats:
        """By replication, what V stands for: the weight that hit, or else the scaled payoffs."""
        if len(self.log_scales):
            return np.asarray(np.logaddexp.reduce(records.log_sizes + self.log_scales, axis=1))
        return records.log_reached[:, -1]
