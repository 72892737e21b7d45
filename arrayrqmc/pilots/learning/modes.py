"""Find the modes of the best law for a step that is taken from one state only, or for the start.

That law is the normal one for z, times V where z leads. Widely spread draws find where it is
not 0. Markov chains then sink from each of those into the nearest mode, as in subset simulation,
and they need no weights, which would be useless in many dimensions.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp, ndtr, softmax

from arrayrqmc.compiler.fates import HIGHEST
from arrayrqmc.importance.laws import LARGEST_SHIFT
from arrayrqmc.importance.modes import Modes
from arrayrqmc.native import Floats
from arrayrqmc.native.streams import LARGEST_UNIFORM, SMALLEST_UNIFORM
from arrayrqmc.pilots.pilot import Pilot

_SPREADS = 2.0, 3.0, 4.5, 7.0  # standard deviations to try, until enough draws count
_DRAWS, _WALKERS = 4096, 384
_MOVES = 60  # and one more for each dimension
_ACCEPTANCE = 0.3
_CENTRES = 8
# The share of the law that goes to modes, so that neither part can more than double the variance.
_SHARE = 0.5
_EVEN = 0.25  # of that, the share that is dealt evenly

#: The log of V, times any likelihood ratio, after each column of uniforms.
LogGain = Callable[[Floats], Floats]


def _gain_at(log_gain: LogGain, z: Floats) -> Floats:
    return log_gain(np.clip(ndtr(z), SMALLEST_UNIFORM, LARGEST_UNIFORM))


def _sink(log_gain: LogGain, z: Floats, pilot: Pilot) -> Floats:
    """The later states of Metropolis chains, whose proposals leave the normal law unchanged."""
    logs, step, kept = _gain_at(log_gain, z), 0.5, [z]
    moves = _MOVES + len(z)
    for move in range(moves):
        proposed = math.sqrt(1 - step**2) * z + step * pilot.rng.standard_normal(z.shape)
        new = _gain_at(log_gain, proposed)
        accepted = new - logs > -pilot.rng.standard_exponential(len(logs))
        z, logs = np.where(accepted, proposed, z), np.where(accepted, new, logs)
        step = min(step * math.exp(accepted.mean() - _ACCEPTANCE), 1.0)
        kept = [*kept[-15:], z] if move % 3 == 0 and move > moves / 2 else kept
        if pilot.out_of_time():
            break
    return np.concatenate(kept[1:] or kept, axis=1)


def _cluster(sample: Floats) -> Floats:
    """k-means, from points that are far apart, so that even a mode with few points gets one."""
    firsts, distances = [0], np.full(len(sample), math.inf)
    while len(firsts) < _CENTRES:
        distances = np.minimum(distances, np.square(sample - sample[firsts[-1]]).sum(axis=1))
        firsts.append(int(distances.argmax()))
    from scipy.cluster.vq import kmeans  # which is slow to import, and seldom needed

    return np.asarray(kmeans(sample, sample[firsts], thresh=1e-3)[0])


def _chances(log_gain: LogGain, centres: Floats, rng: np.random.Generator) -> Floats:
    """Each centre's share of the mean gain, from draws around all of them."""
    z = (rng.choice(centres, _DRAWS) + rng.standard_normal((_DRAWS, centres.shape[1]))).T
    log_densities = centres @ z - np.square(centres).sum(axis=1)[:, None] / 2
    log_weights = _gain_at(log_gain, z) - logsumexp(log_densities, axis=0)
    shares = softmax(log_densities, axis=0) @ softmax(np.maximum(log_weights, -HIGHEST))
    return np.asarray(_SHARE * ((1 - _EVEN) * shares + _EVEN / len(centres)))


def find_modes(log_gain: LogGain, dimension: int, pilot: Pilot) -> Modes | None:
    """None if no draw has any gain."""
    found, logs = np.zeros((dimension, 0)), np.zeros(0)
    for spread in _SPREADS:
        z = spread * pilot.rng.standard_normal((dimension, _DRAWS))
        found = np.concatenate([found, z], axis=1)
        logs = np.append(logs, _gain_at(log_gain, z))
        if (usable := int(np.isfinite(logs).sum())) >= _WALKERS:
            break
    if not usable:
        return None
    best = np.argsort(-logs, kind="stable")[: min(usable, _WALKERS)]
    sample = _sink(log_gain, found[:, np.resize(best, _WALKERS)], pilot).T
    centres = _cluster(sample).clip(-LARGEST_SHIFT, LARGEST_SHIFT)
    return Modes(centres, _chances(log_gain, centres, pilot.rng))
