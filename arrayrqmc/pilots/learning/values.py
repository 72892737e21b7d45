"""Fit log V to where chains go from the states that matter.

V is the solution of  V(x) = E[r(X₁) + V(X₁) | x],  and is 0 once a path has ended. The reward r is
1 at a hit, or else the size of a state's payoffs. The same holds over any number of steps k, so
with weights w that are 1 at x, a rollout estimates V(x) without bias by

    y_k = w_1 r(X_1) + ... + w_k r(X_k) + w_k V(X_k).

The target y is a mean of the y_k with geometric weights: the λ-return of TD(λ) (Sutton, 1988). The
network f ≈ log V minimizes the mean of  y exp(-f) + f,  whose minimum is at exp(f) = E y however
noisy y is. It punishes a V that is too low exponentially, as the variance does. Since k is a good
part of a whole path, the network's errors add up only a few times along one, however long the
horizon.
"""

import math

import numpy as np

from arrayrqmc.importance import LogValues
from arrayrqmc.importance.forms import Evaluator
from arrayrqmc.importance.networks import Network
from arrayrqmc.native import Floats, kernel
from arrayrqmc.native.elementary import fast_exp
from arrayrqmc.pilots.crew import pieces
from arrayrqmc.pilots.learning.inputs import choose_inputs, covers
from arrayrqmc.pilots.learning.prober import Prober
from arrayrqmc.pilots.learning.probes import LogV
from arrayrqmc.pilots.learning.rollouts import Rollouts
from arrayrqmc.pilots.learning.training import Examples, Trainer, new_network
from arrayrqmc.pilots.pilot import Pilot

IRRELEVANT = 7.0  # V need not be known where it is below exp(-7) of the probability
_UNITS = 32, 16  # in each layer; every step of every chain pays for them
_PASSES = 10  # times that the targets are renewed, each of which looks further ahead
_EXAMPLES = 20_000
_LEAST_PIECE = 2**13  # points that are worth a thread's while
_LEAST_FALL = 5.0  # that log V is allowed in a fit
_FLUKE = 5.0  # a target counts for at most exp(5) times the network's value
_STEEPEST = 10.0  # of one example's slope, after its weight
_RATE, _FIRST_RATE = 0.004, 0.015  # Adam's, at the start of a fit and for a new network


@kernel
def _returns(rollouts: Rollouts, log_v: Floats, trace: float, out: Floats) -> None:
    """log y, as a mean over all k with weights in proportion to trace ** k."""
    _, log_weights, log_rewards, following = rollouts
    log_trace, log_rest = math.log(trace), math.log1p(-trace)
    for i in range(len(out) - 1, -1, -1):
        j = following[i]
        if j < 0:
            out[i] = log_v[i]
        else:
            ahead = np.logaddexp(log_trace + out[j], log_rest + log_v[j])
            worth = np.logaddexp(log_rewards[j], ahead) if log_rewards[j] > -math.inf else ahead
            out[i] = worth + log_weights[j] - log_weights[i]


@kernel
def _loss(batch: Examples, count: int) -> int:
    """The targets are log y, capped, and the example's weight."""
    for i in range(count):
        ratio = fast_exp(batch.targets[i, 0] - batch.outputs[i, 0])
        batch.slopes[i, 0] = max(batch.targets[i, 1] * (1 - ratio), -_STEEPEST)
    return 0


def log_v_of(form: LogValues, ceiling: float, pilot: Pilot) -> LogV:
    evaluate = Evaluator(form)

    def of_some(points: Floats) -> Floats:
        heights = points[-1]
        return np.where(
            np.isinf(heights), -math.inf, np.minimum(evaluate(points, heights), ceiling)
        )

    def log_v(points: Floats) -> Floats:
        parts = [points[:, part] for part in pieces(points.shape[1], _LEAST_PIECE)]
        return np.concatenate(pilot.crew.map(of_some, parts))

    return log_v


def _emphasize(trainer: Trainer, targets: Floats, fitted: Floats) -> None:
    """Draw more often, with less weight, the few examples that are far above the network.

    Where a rare move carries V, they are all the evidence that there is.
    """
    capped = np.minimum(targets, fitted + _FLUKE)
    emphasis = 1 + np.exp(capped - fitted)
    emphasis /= emphasis.mean()
    trainer.targets[:] = np.column_stack([capped, 1 / emphasis])
    trainer.pool[:] = np.searchsorted(emphasis.cumsum(), np.arange(len(capped)) + 0.5)


def fit_values(
    rollouts: Rollouts,
    previous: LogValues,
    ceiling: float,
    log_probability: float,
    reach: float,
    updates: int,
    prober: Prober,
) -> LogValues:
    """Improve on `previous`, in so many `updates` of Adam. `reach` is the mean of k."""
    usable = np.flatnonzero((rollouts.following >= 0) & np.isfinite(rollouts.points[-1]))
    if not len(usable):
        return previous
    pilot, rows = prober.pilot, prober.typed.learned_rows
    examples = pilot.rng.permutation(usable)[:_EXAMPLES]
    points, lowest = rollouts.points[:, examples], log_probability - IRRELEVANT
    log_v = log_v_of(previous, ceiling, pilot)(rollouts.points)
    returns = np.zeros(len(rollouts.following))
    known = np.maximum(log_v[examples], lowest)
    # V falls at most halfway in one fit. So where no rollout gets through, it keeps its shape.
    least = np.maximum(np.minimum((known + lowest) / 2, known - _LEAST_FALL), lowest)
    network = previous
    if not (isinstance(network, Network) and covers(network.inputs, points, rows)):
        inputs = choose_inputs(points, rows, prober.alarms)
        network = new_network(inputs, _UNITS, known.mean(keepdims=True), pilot.rng)
    scale = max(float(known.std()), -lowest / 8, 1.0) / 2
    targets = np.array([known, np.ones_like(known)])
    by_rates = bool(prober.typed.spec.rate_chain)
    trainer = Trainer(network, points, targets, _loss, scale, pilot, by_rates)
    if network is not previous:  # first it learns the previous function, so that nothing is lost
        trainer.descend(updates, _FIRST_RATE, 0.0)
    for left in range(_PASSES, 0, -1):
        _returns(rollouts, log_v, 1 - 1 / reach, returns)
        fitted = log_v_of(trainer.network, math.inf, pilot)(points)
        _emphasize(trainer, np.logaddexp(returns[examples], least), fitted)
        trainer.descend(updates // _PASSES, _RATE * left / _PASSES, _RATE * (left - 1) / _PASSES)
        log_v = log_v_of(trainer.network, ceiling, pilot)(rollouts.points)
    return trainer.network
