"""Learn a sort key for array-RQMC: h(x), the expected payoff still to come, with its sign.

The estimator's variance is that of h from one step to the next, so chains with about the same h are
the ones to treat as neighbours. It solves  h(x) = E[a(X₁) + h(X₁) | x],  where a is the amount that
a state pays. In a steady state a is duration × (value - mean), and this is Poisson's equation.

Along plain paths, a network is fitted by least squares to

    y(X_t) = (the mean of a + h over some probes of X_t) + λ (y(X_t+1) - h(X_t+1)).

That is a λ-return with each step's noise averaged out, so it has almost none once h is right.
"""

import math
from typing import NamedTuple

import numpy as np

from arrayrqmc.importance.forms import Evaluator, values_at
from arrayrqmc.importance.networks import Network
from arrayrqmc.native import Floats, Integers, kernel
from arrayrqmc.native.arrays import join
from arrayrqmc.native.elementary import held
from arrayrqmc.pilots.learning.inputs import choose_inputs
from arrayrqmc.pilots.learning.prober import Moves, Prober, spread_points
from arrayrqmc.pilots.learning.training import Examples, Trainer, new_network
from arrayrqmc.pilots.pilot import Pilot

_EXAMPLES, _LEAST_PATHS = 16_000, 256  # states that are probed, and paths that they come from
_SLOW = 1 / 8  # the share of those that an interpreted model gets
_PROBES = 8  # of each state
_STRETCH = 64  # a long path is probed only in some stretches, of this many steps
_LONGEST = 8  # times the mean length, at which paths are cut off
_UNITS = 32, 16  # in each layer
_TRACE = 0.9  # λ
# The targets are renewed in each pass. Long paths need more, since each looks only so far ahead.
_PASSES, _STEPS_A_PASS = (20, 60), 20
_RATE = 0.01  # Adam's, at the start of a fit
# Its updates in each pass: of a first fit, and of a second if the first is not this close.
_UPDATES, _CLOSE = (300, 1500), 0.05
_STEEPEST = 5.0  # of one example's slope, in standard deviations of the targets


class _Sample(NamedTuple):
    """States on plain paths, each with its probes side by side."""

    points: Floats
    following: Integers  # the next state of the path, or -1 if that was not probed
    ratios: Floats  # of the step to it
    probes: Moves


def _sample(prober: Prober, length: float) -> _Sample | None:
    """None if no chain took a step."""
    rng, uniforms = prober.pilot.rng, prober.typed.uniforms(starting=False)
    share = _SLOW if prober.slow else 1.0
    paths = round(share * max(_EXAMPLES / length, _LEAST_PATHS))
    chance = share * _EXAMPLES / (paths * length)
    points = prober.move(None, prober.uniforms(prober.typed.uniforms(starting=True), paths)).points
    taken, following, ratios, probes, made = [], [], [], [], 0
    for step in range(math.ceil(_LONGEST * length)):
        if step % _STRETCH == 0:
            points = points[:, np.isfinite(points[-1])]
            probed = np.asarray(rng.random(points.shape[1]) < chance)
        if not points.size or prober.pilot.out_of_time():
            break
        moves = prober.move(points[:-1], prober.uniforms(uniforms, points.shape[1]))
        alive, count = np.isfinite(moves.points[-1]), int(probed.sum())
        u = spread_points(prober.words(uniforms, count), _PROBES)
        probes.append(prober.move(points[:-1, probed].repeat(_PROBES, axis=1), u))
        made += count
        goes_on = alive[probed] & ((step + 1) % _STRETCH > 0)
        taken.append(points[:, probed])
        following.append(np.where(goes_on, made + goes_on.cumsum() - 1, -1))
        ratios.append(np.exp(moves.log_ratios[probed]))
        points, probed = moves.points[:, alive], probed[alive]
    if not made:
        return None
    nexts = np.concatenate(following)
    return _Sample(
        np.hstack(taken), np.where(nexts < made, nexts, -1), np.hstack(ratios), join(probes)
    )


@kernel
def _add_corrections(
    targets: Floats, fitted: Floats, following: Integers, ratios: Floats, trace: float
) -> None:
    for i in range(len(targets) - 1, -1, -1):
        j = following[i]
        if j >= 0:
            targets[i] += trace * ratios[i] * (targets[j] - fitted[j])


@kernel
def _loss(batch: Examples, count: int) -> int:
    for i in range(count):
        batch.slopes[i, 0] = held(batch.outputs[i, 0] - batch.targets[i, 0], -_STEEPEST, _STEEPEST)
    return 0


def _targets(sample: _Sample, amounts: Floats, network: Network, trace: float) -> Floats:
    evaluate, (ahead, log_ratios, _) = Evaluator(network), sample.probes
    worth = amounts + np.where(np.isfinite(ahead[-1]), evaluate(ahead, ahead[-1]), 0.0)
    targets: Floats = (worth * np.exp(log_ratios)).reshape(-1, _PROBES).mean(axis=1)
    fitted = evaluate(sample.points, sample.points[-1])
    _add_corrections(targets, fitted, sample.following, sample.ratios, trace)
    return targets


def _fit(
    trainer: Trainer, sample: _Sample, amounts: Floats, passes: int, updates: int, pilot: Pilot
) -> float:
    """Returns the root mean square of the errors, over the spread of the targets."""
    for left in range(passes, 0, -1):
        if pilot.out_of_time():
            return 0.0
        trainer.descend(updates, _RATE * left / passes, _RATE * (left - 1) / passes)
        trainer.targets[:, 0] = targets = _targets(sample, amounts, trainer.network, _TRACE)
    fitted = values_at(trainer.network, sample.points, sample.points[-1])
    return float(np.std(targets - fitted) / np.std(targets))


def learn_key(prober: Prober, length: float, mean: float) -> Network | None:
    """The key of the first functional, or None if no payoff was seen to vary.

    `length` is that of a path on average, and `mean` is a rough estimate of a steady state's.
    """
    spec, pilot = prober.typed.spec, prober.pilot
    if (sample := _sample(prober, length)) is None:
        return None
    payoffs = sample.probes.payoffs
    amounts = payoffs[0] if spec.goal == "sum" else payoffs[0] - mean * payoffs[-1]
    if spec.stop is None:  # a constant in each step leaves the order alone, but would swamp h
        amounts = amounts - np.median(amounts.reshape(-1, _PROBES).mean(axis=1))
    inputs = choose_inputs(sample.points, prober.typed.learned_rows, prober.alarms)
    network = new_network(inputs, _UNITS, np.zeros(1), pilot.rng)
    first = _targets(sample, amounts, network, 1.0)
    if not 0 < (unit := float(first.std())) < math.inf:
        return None
    network.last[0, 0] = first.mean() / unit
    trainer = Trainer(network, sample.points, first[None] / unit, _loss, 1.0, pilot)
    passes = int(np.clip(length / _STEPS_A_PASS, *_PASSES))
    for updates in _UPDATES:
        if _fit(trainer, sample, amounts / unit, passes, updates, pilot) < _CLOSE:
            break
    return trainer.network
