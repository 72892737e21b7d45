"""Rollouts: single paths that are drawn towards the event, with weights that keep them unbiased.

At each step a rollout probes its state, and goes on to one probe in proportion to its gain. Its
weight is multiplied by the mean gain, over the worth of that probe. It is cut off there with the
reward's share of that worth as its chance, so that it does not linger where little is left to come.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from arrayrqmc.native import Floats, Integers, Words
from arrayrqmc.native.arrays import join
from arrayrqmc.pilots.crew import pieces
from arrayrqmc.pilots.learning.probes import SteeredProber, pick, scaled_gains
from arrayrqmc.pilots.learning.visits import LEAST_HIT

_LEAST_GROUP, _MOST_GROUPS = 128, 4  # each group costs Python the same time at every step
_CAUTION = 5  # off the log of a guess from rollouts, most of which do not begin at the start


class Rollouts(NamedTuple):
    """The points of some rollouts, step after step, each with the one that follows it."""

    points: Floats
    log_weights: Floats
    log_rewards: Floats  # of the move to each
    following: Integers  # a later point, or -1 at the end

    @property
    def hits(self) -> int:
        return int(np.count_nonzero(self.log_rewards >= math.log(LEAST_HIT)))

    def joined(self, other: "Rollouts") -> "Rollouts":
        following = np.where(other.following < 0, -1, other.following + len(self.following))
        return join([self, other._replace(following=following)])

    def least_log_probability(self) -> float:
        """A low guess from the hits, for when no population has found any."""
        hits = self.log_weights + self.log_rewards
        log_total = float(logsumexp(np.append(hits, -math.inf)))
        return log_total - math.log(len(self.log_weights)) - _CAUTION


def roll_out(
    probe: SteeredProber, points: Floats, log_weights: Floats, log_v: Floats, length: int
) -> Rollouts:
    """From these points, whose heights may be NaN for not known. The `log_v` need only be rough.

    Groups go all the way by themselves, since one step is too little work to wake a thread for.
    """
    pilot = probe.prober.pilot
    count = len(log_v)
    threaded = probe.prober.model.compiled

    def roll_group(group: tuple[slice, Words]) -> Rollouts:
        part, rng = group[0], np.random.default_rng(group[1])
        return _roll(probe, points[:, part], log_weights[part], log_v[part], length, rng)

    parts = pieces(count, max(_LEAST_GROUP, count // _MOST_GROUPS, 0 if threaded else count))
    groups = pilot.crew.map(roll_group, [(part, pilot.key()) for part in parts])
    return functools.reduce(Rollouts.joined, groups)


def _roll(
    probe: SteeredProber,
    points: Floats,
    log_weights: Floats,
    log_v: Floats,
    length: int,
    rng: np.random.Generator,
) -> Rollouts:
    steps, made, log_rewards = [], 0, np.full(len(log_v), -math.inf)
    for _ in range(length):
        stays = np.exp(log_v - np.logaddexp(log_v, log_rewards))
        going = np.flatnonzero(~np.isinf(points[-1]) & ~(rng.random(len(stays)) > stays))
        if not len(going) or probe.prober.pilot.out_of_time():
            break
        following = np.full(len(log_v), -1)
        made += len(log_v)
        following[going] = made + np.arange(len(going))
        steps.append(Rollouts(points, log_weights, log_rewards, following))
        probes = probe(points[:-1, going], log_v[going], rng)
        shares, log_means = scaled_gains(probes.log_gains)
        chosen = pick(shares, rng)
        points, log_v = probes.points[:, chosen], probes.log_v[chosen]
        log_rewards, log_worth = probes.log_rewards[chosen], probes.log_worth[chosen]
        dead = np.isneginf(log_means) | np.isneginf(log_worth)
        points[-1, dead] = log_rewards[dead] = -math.inf
        log_weights = log_weights[going] + np.where(dead, 0.0, log_means - log_worth)
    return join([*steps, Rollouts(points, log_weights, log_rewards, np.full(len(log_v), -1))])
