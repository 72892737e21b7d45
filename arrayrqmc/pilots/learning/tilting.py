"""Fit the tilts of a chain from rates to V.

Every transition of each sampled state is tried. Under the best law, let P_j be the probability that
transition j is made, and S the mean wait. The tilted rates  q_j = r_j exp(θ_j)  that are nearest to
that law, in cross-entropy, minimize  Σ (q_j S - P_j θ_j).

Without a clock, S is the true mean wait, which only fixes the constant in θ. With one, the wait is
integrated out by Gauss's rule, so the targets have no noise.
"""

import math

import numpy as np
from scipy.special import gammainc, logsumexp

from arrayrqmc.compiler import rates_at
from arrayrqmc.compiler.fates import HIGHEST
from arrayrqmc.importance.tilts import LARGEST_TILT, Tilts
from arrayrqmc.native import Floats, kernel
from arrayrqmc.native.elementary import fast_exp, held
from arrayrqmc.pilots.learning.bisection import EVEN_SHARE
from arrayrqmc.pilots.learning.inputs import choose_inputs, covers
from arrayrqmc.pilots.learning.prober import LogGains, Prober
from arrayrqmc.pilots.learning.probes import state_weights
from arrayrqmc.pilots.learning.training import FIRST_RATE, RATE, Examples, Trainer, new_network
from arrayrqmc.pilots.learning.transitions import Jumps, Lister

_FEW_UNITS, _UNITS = (16, 16), (32, 32)  # in each layer; the first for up to so many transitions
# Bounds on log(q_j S). Below, a slope might be subnormal; above, it would swamp the others.
_FAINT, _STEEP = -30.0, 2.0
_SELDOM = 1e-4  # a transition with a lower mean P_j starts as if it had this
_MATTERS = 0.01  # a P_j whose θ counts towards the scale of the outputs
_SHORTEST, _LONGEST = 1e-8, 100.0  # limits, in mean waits, beyond which the wait's law is the same


def neutral_tilts(prober: Prober) -> Tilts:
    """The model's own law."""
    assert prober.typed.spec.rate_chain
    count, none = len(prober.typed.spec.rate_chain.changes), np.zeros((1, 1))
    network = new_network(choose_inputs(none), _FEW_UNITS, np.zeros(count), prober.pilot.rng)
    return Tilts(network, np.arange(count), none[:0], np.zeros((0, count), np.float32), 0.0, 0.0)


def listed_tilts(prober: Prober, states: Floats, jumps: Jumps, log_gains: Floats) -> Tilts:
    """The tilts of states whose `jumps` have known gains. They are in columns."""
    neutral = neutral_tilts(prober)
    count = len(neutral.order)
    logs = np.full((states.shape[1], count + 1), -HIGHEST)
    logs[jumps.owner, jumps.middles] = np.maximum(log_gains, -HIGHEST)
    listed = np.maximum(logs - logs.max(axis=1, keepdims=True), -LARGEST_TILT)
    sums, seen = (
        np.bincount(jumps.middles, weights, count + 1)[:count]
        for weights in (listed[jumps.owner, jumps.middles], None)
    )
    return neutral._replace(
        order=np.argsort(sums / np.maximum(seen, 1), kind="stable"),
        states=states.T.copy(),
        listed=listed[:, :count].astype(np.float32, order="C"),
        even=EVEN_SHARE,
    )


def _gauss_rule(limits: Floats) -> tuple[Floats, Floats]:
    """Two nodes and their weights for a unit exponential, given that it is below each limit."""
    held_limits = np.clip(limits, _SHORTEST, _LONGEST)
    whole, first, second, third = (
        math.factorial(k) * gammainc(k + 1, held_limits) for k in range(4)
    )
    mean = first / whole
    spread = np.sqrt(second / whole - mean**2)
    half_skew = (third / whole - 3 * mean * spread**2 - mean**3) / (2 * spread**3)
    offsets = half_skew + np.sqrt(1 + half_skew**2) * np.array([[-1], [1]])
    nodes = (mean + spread * offsets) * np.minimum(limits / held_limits, 1)
    return nodes, 1 / (1 + offsets**2)


def _try_transitions(
    lister: Lister, states: Floats, rates: Floats, waits: Floats | None, log_gains: LogGains
) -> Floats:
    """By transition and state, the log of probability × gain."""
    logs, totals = np.full(rates.shape, -math.inf), rates.sum(axis=0)
    for j, rate in enumerate(rates):
        if len(some := np.flatnonzero(rate)):
            own_waits = None if waits is None else waits[some]
            moves = lister.move(states[:, some], np.full(len(some), j), own_waits)
            logs[j, some] = np.log(rate[some] / totals[some]) + log_gains(moves)
    return logs


def _best_law(
    prober: Prober, states: Floats, rates: Floats, alarms: Floats, log_gains: LogGains
) -> tuple[Floats, Floats, Floats]:
    """P; S, over the true mean wait; and the log of each state's mean gain."""
    lister, typed = Lister(prober), prober.typed
    if not typed.spec.timed:
        logs = _try_transitions(lister, states, rates, None, log_gains)
        log_means = logsumexp(logs, axis=0)
        return np.exp(logs - log_means), np.ones(len(log_means)), log_means
    limits = (np.minimum(alarms, typed.ends[0]) - states[typed.form.width]) * rates.sum(axis=0)
    nodes, weights = _gauss_rule(limits)
    logs = np.array([_try_transitions(lister, states, rates, node, log_gains) for node in nodes])
    logs += np.log(-np.expm1(-limits) * weights)[:, None]
    late = lister.move(states, rates.argmax(axis=0), np.full(len(limits), HIGHEST))
    log_late = np.where(np.isfinite(limits), log_gains(late) - limits, -math.inf)
    log_means = np.logaddexp(logsumexp(logs, axis=(0, 1)), log_late)
    shares, late_share = np.exp(logs - log_means), np.exp(log_late - log_means)
    waits = (shares.sum(axis=1) * nodes).sum(axis=0) + late_share * np.minimum(limits, HIGHEST)
    return shares.sum(axis=0), waits, log_means


@kernel
def _loss(batch: Examples, count: int) -> int:
    """The targets are each P_j, each log(r_j S), and the state's weight."""
    transitions = batch.targets.shape[1] // 2
    for i in range(count):
        outputs, targets, slopes = batch.outputs[i], batch.targets[i], batch.slopes[i]
        for j in range(transitions):
            made = fast_exp(held(outputs[j] + targets[transitions + j], _FAINT, _STEEP))
            slopes[j] = targets[-1] * (made - targets[j])
    return 0


def fit_tilts(
    prober: Prober, tilts: Tilts, points: Floats, log_gains: LogGains, updates: int
) -> Tilts:
    """`points` are states, each followed by its log V."""
    pilot, (rates, alarms) = prober.pilot, rates_at(prober.typed, points[:-1])
    points, rates, alarms = (table[..., rates.any(axis=0)] for table in (points, rates, alarms))
    chances, waits, log_means = _best_law(prober, points[:-1], rates, alarms, log_gains)
    if not (usable := np.isfinite(log_means)).any():
        return tilts
    exposures = (rates / rates.sum(axis=0) * waits)[:, usable]  # r_j S
    points, chances = points[:, usable], chances[:, usable]
    weights = state_weights(log_means[usable] - points[-1])
    made = np.maximum(chances @ weights, _SELDOM * np.minimum(exposures @ weights, weights.sum()))
    typical = np.nan_to_num(np.log(made / (exposures @ weights))).clip(-LARGEST_TILT, LARGEST_TILT)
    network, rate, rows = tilts.network, RATE, prober.typed.learned_rows
    if not covers(network.inputs, points, rows):
        units = _FEW_UNITS if len(rates) <= _FEW_UNITS[0] else _UNITS
        network = new_network(choose_inputs(points, rows, prober.alarms), units, typical, pilot.rng)
        rate = FIRST_RATE
    departures = (np.log(chances / exposures) - typical[:, None])[chances > _MATTERS]
    scale = max(math.sqrt(np.square(departures).sum() / max(len(departures), 1)), 1.0)
    logs = np.maximum(np.log(exposures), _FAINT - LARGEST_TILT)
    faint = chances < math.exp(_FAINT)
    targets = np.vstack([np.where(faint, 0.0, chances), logs, weights])
    trainer = Trainer(network, points, targets, _loss, scale, pilot, by_rates=True)
    trainer.descend(updates, rate, 0.0)
    return tilts._replace(network=trainer.network, order=np.argsort(typical, kind="stable"))
