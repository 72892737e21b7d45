"""The latest V and steering, and the ways to improve them from a sample of visited states."""

import math

import numpy as np
from scipy.special import logsumexp

from arrayrqmc.compiler.fates import HIGHEST
from arrayrqmc.importance import LogValues, Steering, Tilts
from arrayrqmc.importance.laws import Law
from arrayrqmc.importance.modes import no_modes
from arrayrqmc.native import Floats
from arrayrqmc.pilots.learning.atlas import Atlas, make_atlas
from arrayrqmc.pilots.learning.modes import find_modes
from arrayrqmc.pilots.learning.prober import Moves, Prober, spread_points
from arrayrqmc.pilots.learning.probes import (
    PROBES,
    SteeredProber,
    add_logs,
    pick,
    scaled_gains,
    wander,
)
from arrayrqmc.pilots.learning.rollouts import Rollouts, roll_out
from arrayrqmc.pilots.learning.steering import fit_law, neutral_steering
from arrayrqmc.pilots.learning.tilting import fit_tilts
from arrayrqmc.pilots.learning.values import IRRELEVANT, fit_values, log_v_of
from arrayrqmc.pilots.pilot import Draft, draft_of, restore

# The effort of a round. Interpreted models get `_SLOW` times as many steps.
_EXAMPLES = 12_000  # states on rollouts, unless long paths make more
_ROLLOUTS = 256, 2500  # the fewest and the most
_LAW_STATES = 3000
_VALUE_UPDATES, _LAW_UPDATES = 1500, 600  # of Adam
_SLOW = 1 / 6
# A rollout is a third of a typical path, within these bounds, and a target looks an eighth ahead.
_ROLLOUT_STEPS, _LEAST_REACH = (24, 400), 12
_FROM_THE_START = 0.03  # the least share of the rollouts that begin there
_START_PROBES = 256  # sets of them, to average V over a random start
_HEADROOM = 2.0  # of log V, above the payoff of the paths that carry a mean
ONE_STEP = 1.2  # paths no longer than this on average are nearly all one step from the start


class Learner:
    """With no `form`, V is the user's own: it is the height, and only its steering is learned.

    Attributes
    ----------
    top : float
        What a reward of 1 is worth in log V. That is 0, unless V is known only up to a constant.
    ceiling : float
        The most that log V may be, above `top`. With none, a fit could feed on its own
        extrapolation and grow without end.
    effort : float
        A factor on the size of each fit.
    """

    def __init__(self, prober: Prober, form: LogValues | None) -> None:
        self.ceiling = 0.0 if prober.valuation.plain else _HEADROOM
        self.prober, self._pilot, self.form = prober, prober.pilot, form
        self.top, self.effort = 0.0, 1.0
        self.steering = self.neutral = neutral_steering(prober, with_tails=prober.extremes)
        self._atlas: Atlas | None = None
        self._has_heights = bool(prober.typed.spec.score or prober.typed.spec.guide)

    def draft(self) -> Draft:
        return {
            # They are restored in this order, and setting the form reads the ceiling.
            "own": draft_of(self, "ceiling form top steering neutral"),
            "valuation": vars(self.prober.valuation),
            "atlas": self._atlas.draft() if self._atlas else None,
        }

    def restore(self, draft: Draft) -> None:
        restore(self, draft["own"])
        restore(self.prober.valuation, draft["valuation"])
        self._atlas = Atlas.restored(self.prober, draft["atlas"]) if draft["atlas"] else None

    @property
    def form(self) -> LogValues | None:
        return self._form

    @form.setter
    def form(self, form: LogValues | None) -> None:
        self._form = form
        self._log_v = log_v_of(form, self.ceiling, self._pilot) if form else None

    def log_v(self, points: Floats) -> Floats:
        if self._log_v:
            return self._log_v(points)
        heights = points[-1]
        return np.where(np.isinf(heights), -math.inf, heights.clip(max=self.top + self.ceiling))

    def _appraise(self, moves: Moves) -> tuple[Floats, Floats]:
        return self.log_v(moves.points), self.top + self.prober.valuation.log_rewards(moves.payoffs)

    def _log_gains(self, moves: Moves) -> Floats:
        return add_logs(*self._appraise(moves)) + moves.log_ratios

    def _steps(self, count: float) -> int:
        return round(count * self.effort * (_SLOW if self.prober.slow else 1))

    def _probe(self, starting: bool = False) -> SteeredProber:
        law, outcomes = (self.steering.start, None) if starting else self.steering[1:]
        assert isinstance(law, Law | Tilts)
        return SteeredProber(self.prober, law, outcomes, self._appraise, starting)

    def _starts(self, count: int) -> tuple[Floats, Floats]:
        """Live starts, in proportion to V, and their log weights."""
        if not self.steering.start:
            return np.repeat(self.prober.fixed_start(), count, axis=1), np.zeros(count)
        nowhere = np.zeros((self.prober.typed.width, count))
        probes = self._probe(starting=True)(nowhere, np.zeros(count))
        shares, log_means = scaled_gains(probes.log_gains)
        chosen = pick(shares, self._pilot.rng)
        alive = np.isfinite(probes.points[-1, chosen]) & np.isfinite(log_means)
        return probes.points[:, chosen[alive]], log_means[alive] - probes.log_worth[chosen[alive]]

    def _wanderers(self, count: int, log_probability: float) -> tuple[Floats, Floats]:
        """Points at a random start, or else one step from the fixed one, chosen regardless of V."""
        starting = self.steering.start is not None
        start = (
            np.zeros((self.prober.typed.width + 1, 1)) if starting else self.prober.fixed_start()
        )
        log_v = np.zeros(1) if starting else self.log_v(start)
        probes = self._probe(starting)(start[:-1].repeat(count, axis=1), log_v.repeat(count))
        return wander(probes, log_probability - IRRELEVANT, self._pilot.rng)

    def calibrate(self, log_probability: float) -> None:
        """Set `top` so that V at the start is the probability."""
        u = spread_points(self.prober.words(self.prober.typed.uniforms(True), 16), PROBES)
        heights = self.prober.move(None, u).points[-1]
        if (alive := np.isfinite(heights)).any():
            self.top = float(logsumexp(heights[alive])) - math.log(len(heights)) - log_probability

    def log_total(self) -> float:
        """The mean reward of a path, as V has it."""
        if not self.steering.start:
            return float(self._log_gains(self.prober.launch())[0]) - self.top
        nowhere = np.zeros((self.prober.typed.width, _START_PROBES))
        gains = self._probe(starting=True)(nowhere, np.zeros(_START_PROBES)).log_gains
        return float(logsumexp(gains)) - math.log(gains.size) - self.top

    def find_outcomes(self, visits: Floats) -> None:
        """Add the visited states to the table of outcomes, if the step has one."""
        if self.prober.extremes:
            self._atlas = self._atlas or make_atlas(self.prober, visits[:-1])
        if self._atlas:
            self._atlas.extend(visits[:-1], self._log_gains)
            self._renew_outcomes()

    def _renew_outcomes(self) -> None:
        if self._atlas and isinstance(step := self.steering.step, Law):
            plain = step._replace(modes=no_modes(len(step.tails)))
            self.steering = Steering(
                self.steering.start, plain, self._atlas.outcomes(self._log_gains)
            )

    def find_modes(self, length: float) -> None:
        """Find those of a random start, or else of a step that is the only one."""
        start, step, outcomes = self.steering
        law = start or (step if length <= ONE_STEP and not outcomes else None)
        if not isinstance(law, Law) or len(law.tails) == 1 or not self.prober.extremes:
            return
        state = None if start else self.prober.fixed_start()[:-1]

        def log_gain(u: Floats) -> Floats:
            moves = self.prober.move(None if state is None else state.repeat(u.shape[1], 1), u)
            return self._log_gains(moves)

        law = law._replace(modes=find_modes(log_gain, len(law.tails), self._pilot) or law.modes)
        self.steering = Steering(law, step, outcomes) if start else Steering(None, law)

    def roll_out(self, visits: Floats, log_probability: float, length: float) -> Rollouts:
        """`visits` are states over their log weights, and `length` is that of a typical path."""
        steps = round(np.clip(length / 3, *_ROLLOUT_STEPS))
        count = self._steps(np.clip(_EXAMPLES / min((length + 1) / 2, steps), *_ROLLOUTS))
        fresh = math.ceil(count * max(_FROM_THE_START, 1 / length))
        # A visited state is no example itself, so the scouts leave the first of a path uncovered.
        drawn = self._starts(fresh), self._wanderers(math.ceil(fresh / 3), log_probability)
        starts, start_weights = (np.concatenate(part, axis=-1) for part in zip(*drawn, strict=True))
        taken = visits[:, self._pilot.rng.integers(visits.shape[1], size=count - fresh)]
        # Their heights were not kept, but with no score those are all 0.
        weights = taken[-1].copy()
        taken[-1] = math.nan if self._has_heights else 0.0
        guessed = self.top + np.minimum(max(log_probability, -HIGHEST) - weights, 0)
        points = np.concatenate([starts, taken], axis=1)
        weights = np.append(start_weights, weights)
        log_v = np.append(self.log_v(starts), guessed)
        return roll_out(self._probe(), points, weights, log_v, steps)

    def roll_over(self, brinks: Floats) -> Rollouts:
        """Short rollouts from states, over their log weights, that are examples themselves."""
        points = np.vstack([brinks[:-1], self.prober.scores(brinks)])
        log_v, steps = self.log_v(points), _ROLLOUT_STEPS[0]
        return roll_out(self._probe(), points, brinks[-1], log_v, steps)

    def fit_values(self, rollouts: Rollouts, log_probability: float, length: float) -> float:
        """Return how far log V moved where it now matters: its largest rises, or its usual fall."""
        if not self.form:
            return 0.0
        if not self.prober.valuation.plain:
            matter = rollouts.log_rewards + rollouts.log_weights > log_probability - IRRELEVANT
            largest_reward = rollouts.log_rewards[matter].max(initial=0.0)
            self.ceiling = max(self.ceiling, largest_reward + _HEADROOM)
        live = np.isfinite(rollouts.points[-1])
        old = self.log_v(rollouts.points[:, live])
        reach = max(length / 8, _LEAST_REACH)
        updates = round(_VALUE_UPDATES * self.effort)
        self.form = fit_values(
            rollouts, self.form, self.ceiling, log_probability, reach, updates, self.prober
        )
        new = self.log_v(rollouts.points[:, live])
        matters = new + rollouts.log_weights[live] > log_probability - IRRELEVANT
        if not matters.any():
            return math.inf
        usual, largest = np.quantile((new - old)[matters], [0.5, 0.99])
        return float(max(largest, -usual))

    def fit_steering(self, rollouts: Rollouts) -> None:
        live = np.flatnonzero(np.isfinite(rollouts.points[-1]))
        if not (self.prober.extremes and len(live)):
            return
        self._renew_outcomes()
        start, step, outcomes = self.steering
        count = self._steps(_LAW_STATES)
        updates = round(_LAW_UPDATES * self.effort)
        points = rollouts.points[:, self._pilot.rng.choice(live, count)]
        points[-1] = self.log_v(points)
        assert isinstance(step, Law | Tilts)
        if isinstance(step, Tilts):
            step = fit_tilts(self.prober, step, points, self._log_gains, updates)
        else:
            step = fit_law(self._probe(), step, points, updates, self._pilot)
        if start:
            probe = self._probe(starting=True)
            start = fit_law(probe, start, np.zeros_like(points), updates, self._pilot)
        self.steering = Steering(start, step, outcomes)
