"""Probe states with a few steered steps each, to see where they lead."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import numpy as np
from numpy.random import Generator

from arrayrqmc.compiler import TypedSpec
from arrayrqmc.compiler.fates import HIGHEST
from arrayrqmc.importance import Tilts, make_steerer, steer
from arrayrqmc.importance.laws import BoundLaw, Draws, Law
from arrayrqmc.importance.outcomes import Outcomes, evened
from arrayrqmc.importance.steering import floored
from arrayrqmc.native import Floats, Integers, Words
from arrayrqmc.native.arrays import join
from arrayrqmc.native.spares import Spares
from arrayrqmc.pilots.learning.prober import Moves, Prober, spread_points

T = TypeVar("T")

_EVEN = 0.4  # the share that goes evenly to the outcomes, where a table has them
PROBES = 16  # of each state
_TAILS = 0.25  # the share of the probes that go to the tails' floor, over all the uniforms
_HEAVY = 0.9  # a state weighs as its gain over its V, but not far above this quantile of those

#: log V at some points, each a state and then its height. It is -inf where a path has ended.
LogV = Callable[[Floats], Floats]
#: log V where some moves led, and the log of their rewards. The sum of the two is a move's *worth*.
Appraise = Callable[[Moves], tuple[Floats, Floats]]


class Probes(NamedTuple):
    """The steps from some states, with those of one state side by side."""

    points: Floats
    log_v: Floats
    log_rewards: Floats
    log_worth: Floats
    log_gains: Floats  # the worth times the step's likelihood ratio


class _Bench:
    """One thread's room for the probes of a piece, and its means to steer them."""

    def __init__(
        self, typed: TypedSpec, law: Law | Tilts, table: Outcomes | None, size: int
    ) -> None:
        uniforms = len(law.tails) if isinstance(law, Law) else typed.uniforms(False)
        self.states = np.zeros((typed.width, size))
        self.u = np.zeros((uniforms, size))
        self.log_weight = np.zeros(size)
        self.steerer = make_steerer(law, table, self.states, self.u, self.log_weight, typed=typed)
        if isinstance(law, Law):
            self.law = cast(BoundLaw, self.steerer.by_law.data)
            self.law.learning = True


class SteeredProber:
    """Probes states under a law whose floor is raised."""

    def __init__(
        self,
        prober: Prober,
        law: Law | Tilts,
        outcomes: Outcomes | None,
        appraise: Appraise,
        starting: bool = False,
    ) -> None:
        self.prober, self._appraise, self._starting = prober, appraise, starting
        law = floored(law, _TAILS if prober.extremes else 0.0)
        table = outcomes and evened(outcomes, _EVEN)
        self._benches = Spares(lambda: _Bench(prober.typed, law, table, prober.largest_piece))

    def _probe(self, bench: _Bench, states: Floats, log_v: Floats, shifts: Words) -> Probes:
        size = len(log_v) * PROBES
        bench.states[:, :size] = np.repeat(states, PROBES, axis=1)
        bench.steerer.log_v[:size] = np.repeat(log_v, PROBES)
        bench.u[:, :size] = spread_points(shifts, PROBES)
        bench.log_weight[:size] = 0.0
        steer(bench.steerer, size)
        moves = self.prober.move(
            None if self._starting else bench.states[:, :size], bench.u[:, :size]
        )
        ahead, log_rewards = self._appraise(moves)
        log_worth = add_logs(ahead, log_rewards)
        log_gains = log_worth + moves.log_ratios + bench.log_weight[:size]
        return Probes(moves.points, ahead, log_rewards, log_worth, log_gains)

    def _in_pieces(
        self,
        states: Floats,
        log_v: Floats,
        read: Callable[[_Bench, Probes], T],
        rng: Generator | None,
    ) -> list[T]:
        shifts = self.prober.words(self.prober.typed.uniforms(self._starting), len(log_v), rng)

        def probe_some(part: slice) -> T:
            with self._benches.borrowed() as bench:
                return read(
                    bench, self._probe(bench, states[:, part], log_v[part], shifts[:, part])
                )

        return self.prober.in_pieces(probe_some, len(log_v), PROBES)

    def __call__(self, states: Floats, log_v: Floats, rng: Generator | None = None) -> Probes:
        """Callers on several threads must each bring an `rng`, in place of the pilot's."""
        return join(self._in_pieces(states, log_v, lambda _, probes: probes, rng))

    def with_draws(self, states: Floats, log_v: Floats) -> tuple[Floats, Draws]:
        """The probes' log gains, and what a `Law` drew for them."""

        def read(bench: _Bench, probes: Probes) -> tuple[Floats, Draws]:
            size = len(probes.log_gains)
            return probes.log_gains, Draws._make(each[:, :size].copy() for each in bench.law.draws)

        log_gains, draws = zip(*self._in_pieces(states, log_v, read, None), strict=True)
        return np.concatenate(log_gains), join(draws)


def add_logs(first: Floats, second: Floats) -> Floats:
    """`np.logaddexp`, which is slow, for terms of which one is mostly -inf."""
    sums = np.maximum(first, second)
    both = np.flatnonzero(np.minimum(first, second) > -np.inf)
    sums[both] = np.logaddexp(first[both], second[both])
    return sums


def scaled_gains(log_gains: Floats) -> tuple[Floats, Floats]:
    """Each state's gains over their sum, and the log of their mean, which estimates its V."""
    log_gains = log_gains.reshape(-1, PROBES)
    largest = np.maximum(log_gains.max(axis=1), -HIGHEST)
    gains = np.exp(log_gains - largest[:, None])
    totals = gains.sum(axis=1)
    with np.errstate(divide="ignore"):
        return gains / np.maximum(totals, 1)[:, None], largest + np.log(totals / PROBES)


def state_weights(surprise: Floats) -> Floats:
    """The states' weights in a fit of the steering, given the log of their gain over their V."""
    heavy = np.quantile(surprise[np.isfinite(surprise)], _HEAVY)
    weights = np.exp(np.minimum(surprise - heavy, 1))
    return np.asarray(weights / weights.mean())


def pick(shares: Floats, rng: Generator) -> Integers:
    """One probe of each state, in proportion to its share."""
    picks = (shares.cumsum(axis=1)[:, :-1] <= rng.random((len(shares), 1))).sum(axis=1)
    return np.asarray(np.arange(len(shares)) * PROBES + picks)


def wander(probes: Probes, least_log_weight: float, rng: Generator) -> tuple[Floats, Floats]:
    """For each state, a live probe whose weight could matter, whatever its V; and that weight."""
    log_weights = (probes.log_gains - probes.log_worth).reshape(-1, PROBES)
    usable = np.isfinite(probes.points[-1]).reshape(-1, PROBES) & (log_weights > least_log_weight)
    chosen = pick(usable / np.maximum(usable.sum(axis=1, keepdims=True), 1), rng)[
        usable.any(axis=1)
    ]
    return probes.points[:, chosen], log_weights.ravel()[chosen]
