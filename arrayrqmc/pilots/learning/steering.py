"""Fit the law of the uniforms to V, by the cross-entropy method.

The best law is proportional to V(step(x, u)). So each probe is weighted by its gain, and the law
with the greatest weighted likelihood is found by one step of the EM algorithm: a probe's weight is
shared between the body and its tail as they now explain it, and each part is fitted to its share.
The larger share is made larger still, so that a tail dies out where the body will do. Under RQMC
even a slight tail adds the noise of one chain at every step.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from arrayrqmc.importance import Steering
from arrayrqmc.importance.laws import HIGH, LOW, SHIFT, TAIL_BINS, Draws, Law
from arrayrqmc.importance.modes import no_modes
from arrayrqmc.native import Floats, kernel
from arrayrqmc.native.elementary import fast_exp
from arrayrqmc.pilots.learning.inputs import choose_inputs, covers
from arrayrqmc.pilots.learning.prober import Prober
from arrayrqmc.pilots.learning.probes import PROBES, SteeredProber, scaled_gains, state_weights
from arrayrqmc.pilots.learning.tilting import neutral_tilts
from arrayrqmc.pilots.learning.training import FIRST_RATE, RATE, Examples, Trainer, new_network
from arrayrqmc.pilots.pilot import Pilot

_FIRST_TAILS = 0.02  # their probability before anything is known, over all the uniforms
_UNITS = 16, 16  # in each layer. A rough law does nearly as well as the best
_BLUR = np.array([1, 2, 3, 2, 1]) / 9  # over neighbouring bins of a tail
_MEMORY = 0.2  # the share of the tails that is kept from the round before
_LOGITS = 20.0  # below minus this a logit changes nothing, and its slope might be subnormal
# A uniform is far out beyond this normal variate, and a probe tells if it has this many times the
# mean gain of its state.
_FAR, _TELLING = 2.5, 4.0


def neutral_law(uniforms: int, rng: np.random.Generator, tails: float = _FIRST_TAILS) -> Law:
    """The model's own law, but for the probability `tails` over all its uniforms."""
    network = new_network(
        choose_inputs(np.zeros((1, 1))), _UNITS, _neutral_outputs(uniforms, tails), rng
    )
    return Law(network, np.full((uniforms, 2, TAIL_BINS), 1 / TAIL_BINS), 0.0, no_modes(uniforms))


def neutral_steering(prober: Prober, with_tails: bool) -> Steering:
    typed, tails = prober.typed, _FIRST_TAILS if with_tails else 0.0
    if typed.spec.rate_chain:
        return Steering(step=neutral_tilts(prober))
    start, step = (
        neutral_law(typed.uniforms(starting), prober.pilot.rng, tails) for starting in (True, False)
    )
    return Steering(start if typed.spec.random_start else None, step)


def _neutral_outputs(uniforms: int, tails: float = _FIRST_TAILS) -> Floats:
    logit = math.log(max(tails, 1e-300) / (2 * uniforms))
    return np.repeat([0.0, logit, logit], uniforms)


@kernel
def _loss(batch: Examples, count: int) -> int:
    """The targets are weighted sums: of z in the body, of each tail's share, and of the body's."""
    uniforms = batch.targets.shape[1] // 4
    for i in range(count):
        outputs, targets, slopes = batch.outputs[i], batch.targets[i], batch.slopes[i]
        for j in range(uniforms):
            shift = SHIFT * uniforms + j
            low = LOW * uniforms + j
            high = HIGH * uniforms + j
            in_body = targets[3 * uniforms + j]
            total = in_body + targets[low] + targets[high]
            below = fast_exp(max(outputs[low], -_LOGITS))
            above = fast_exp(max(outputs[high], -_LOGITS))
            slopes[shift] = in_body * outputs[shift] - targets[shift]
            slopes[low] = total * below / (1 + below + above) - targets[low]
            slopes[high] = total * above / (1 + below + above) - targets[high]
    return 0


@kernel
def _add_up(draws: Draws, weights: Floats, sums: Floats, tails: Floats) -> None:
    """The targets of `_loss`, by state, and the tails' weights by bin."""
    uniforms = len(tails)
    for j in range(uniforms):
        for i in range(len(weights)):
            state = i // PROBES
            z = draws.normal[j, i]
            share = draws.tail_share[j, i]
            in_tail = weights[i] * share**2 / (share**2 + (1 - share) ** 2)
            sums[SHIFT * uniforms + j, state] += (weights[i] - in_tail) * z
            sums[(HIGH if z > 0 else LOW) * uniforms + j, state] += in_tail
            sums[3 * uniforms + j, state] += weights[i] - in_tail
            tails[j, int(z > 0), draws.tail_bin[j, i]] += in_tail


def _stress_conjunctions(draws: Draws, shares: Floats, weights: Floats) -> None:
    """Give to the tails, with more weight, each telling probe that is far out in several uniforms.

    The law's uniforms are independent. So tails that are each as likely as such a move should be
    would hardly ever come together. Its gain is squared, as in the variance, which raises them.
    """
    far, shares = np.abs(draws.normal) > _FAR, shares.ravel()
    telling = (far.sum(axis=0) > 1) & (shares > _TELLING / PROBES)
    draws.tail_share[far & telling] = 1.0
    weights[telling] *= PROBES * shares[telling]


def fit_law(probe: SteeredProber, law: Law, points: Floats, updates: int, pilot: Pilot) -> Law:
    """`points` are states, each followed by its log V. `probe` must draw from `law`."""
    uniforms = len(law.tails)
    log_gains, draws = probe.with_draws(points[:-1], points[-1])
    shares, log_means = scaled_gains(log_gains)
    if not np.isfinite(log_means).any():
        return law
    weights = (shares * state_weights(log_means - points[-1])[:, None]).ravel()
    _stress_conjunctions(draws, shares, weights)
    sums = np.zeros((4 * uniforms, len(shares)))
    tails = np.zeros((uniforms, 2, TAIL_BINS + 1))
    _add_up(draws, weights, sums, tails)
    padded = np.pad(tails[:, :, :-1], [(0, 0), (0, 0), (len(_BLUR) // 2,) * 2], "edge")
    tails = sliding_window_view(padded, len(_BLUR), axis=2) @ _BLUR + 1e-12
    tails /= tails.sum(axis=2, keepdims=True)
    network, rate = law.network, RATE
    if not covers(network.inputs, points):
        network = new_network(choose_inputs(points), _UNITS, _neutral_outputs(uniforms), pilot.rng)
        rate = FIRST_RATE
    trainer = Trainer(network, points, sums, _loss, 1.0, pilot)
    trainer.descend(updates, rate, 0.0)
    return law._replace(network=trainer.network, tails=(1 - _MEMORY) * tails + _MEMORY * law.tails)
