"""Probe states with a few steered steps each, to see where they lead."""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from arrayrqmc.compiler.fates import HIGHEST
from arrayrqmc.importance import Tilts, make_steerer, steer
from arrayrqmc.importance.laws import BoundLaw, Law
from arrayrqmc.importance.outcomes import Outcomes, evened
from arrayrqmc.importance.steering import floored
from arrayrqmc.native import Floats, Integers
from arrayrqmc.pilots.learning.prober import Moves, Prober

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
    log_gains: Floats  # by state and probe, the worth times the step's likelihood ratio


class SteeredProber:
    """Probes up to `count` states at a time, under a law whose floor is raised."""

    def __init__(
        self,
        prober: Prober,
        law: Law | Tilts,
        outcomes: Outcomes | None,
        appraise: Appraise,
        count: int,
        starting: bool = False,
    ) -> None:
        self._prober, self._appraise, self._starting = prober, appraise, starting
        uniforms, size = prober.typed.uniforms(starting), count * PROBES
        self._states, self._u = np.zeros((prober.typed.width, size)), np.zeros((uniforms, size))
        self._log_weight = np.zeros(size)
        law = floored(law, _TAILS if prober.extremes else 0.0)
        table = outcomes and evened(outcomes, _EVEN)
        self._steerer = make_steerer(
            law, table, self._states, self._u, self._log_weight, typed=prober.typed
        )
        if isinstance(law, Law):
            self.law = cast(BoundLaw, self._steerer.by_law.data)
            self.law.learning = True

    def __call__(self, states: Floats, log_v: Floats) -> Probes:
        count, size = len(log_v), len(log_v) * PROBES
        self._states[:, :size] = np.repeat(states, PROBES, axis=1)
        self._steerer.log_v[:size] = np.repeat(log_v, PROBES)
        self._u[:, :size] = self._prober.spread_points(len(self._u), count, PROBES)
        self._log_weight[:size] = 0
        steer(self._steerer, size)
        moves = self._prober.move(
            None if self._starting else self._states[:, :size], self._u[:, :size]
        )
        ahead, log_rewards = self._appraise(moves)
        log_worth = np.logaddexp(ahead, log_rewards)
        log_gains = log_worth + moves.log_ratios + self._log_weight[:size]
        return Probes(moves.points, ahead, log_rewards, log_worth, log_gains.reshape(count, PROBES))


def scaled_gains(log_gains: Floats) -> tuple[Floats, Floats]:
    """Each state's gains over their sum, and the log of their mean, which estimates its V."""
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


def pick(shares: Floats, rng: np.random.Generator) -> Integers:
    """One probe of each state, in proportion to its share."""
    picks = (shares.cumsum(axis=1)[:, :-1] <= rng.random((len(shares), 1))).sum(axis=1)
    return np.asarray(np.arange(len(shares)) * PROBES + picks)


def wander(
    probes: Probes, least_log_weight: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """For each state, a live probe whose weight could matter, whatever its V; and that weight."""
    log_weights = (probes.log_gains.ravel() - probes.log_worth).reshape(-1, PROBES)
    usable = np.isfinite(probes.points[-1]).reshape(-1, PROBES) & (log_weights > least_log_weight)
    chosen = pick(usable / np.maximum(usable.sum(axis=1, keepdims=True), 1), rng)[
        usable.any(axis=1)
    ]
    return probes.points[:, chosen], log_weights.ravel()[chosen]
