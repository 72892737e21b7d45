"""Refine V and its steering over rounds, until no route to the event is still coming to light.

Each round tries the latest of both on a small population, which measures them and samples the
states that matter. Some rounds also send out a population of scouts, which ignore both. Rollouts
from all those states give a new V, and probes a new steering. A route that V had written off shows
as a rise in V where the scouts have been, and the rounds go on for as long as there is one.
"""

import math

import numpy as np

from arrayrqmc.importance import Steering, Surface
from arrayrqmc.importance.steering import with_evened, with_floor
from arrayrqmc.native import Floats
from arrayrqmc.pilots.learning.bisection import Intervals
from arrayrqmc.pilots.learning.learner import ONE_STEP, Learner
from arrayrqmc.pilots.learning.prober import Moves
from arrayrqmc.pilots.learning.rollouts import Rollouts
from arrayrqmc.pilots.learning.tryouts import REPLICATIONS, Planner, Tryout, best_tryout, try_out
from arrayrqmc.pilots.pilot import Draft, PilotResult, draft_of, restore
from arrayrqmc.splitting import Scouting

_MOST_ROUNDS = 24
_SEARCHING_ROUNDS = 6  # without a hit, before giving up
_SCOUTING_ROUNDS = 1, 3, 6, 10, 15, 20  # and any whose tryout saw little
_STEERING_ROUNDS = 4  # under a V that is given
_DEEPER = 30.0  # the fall in log V after a round with no hit, which lets the scouts go further

# A change in log V below the first bound is noise. Below the second, a single fit is enough.
_CALM, _STILL = 0.9, 0.4
_PRECISE, _NOISY, _FAIR, _LOST = 0.15, 0.3, 0.5, 0.7  # relative errors of a tryout
# In the log of a tryout's mean, beyond its error: enough for another of the first few rounds, and
# later more than a lookout and V are often both off by.
_SHORTFALL, _PATIENT = (0.15, 0.45), 5
_STALE_ROUNDS, _GAIN = 3, 0.7  # unless so many rounds cut the work to this, more would add little
_TRAINING_STEPS = 10**6  # that take about as long as the training in a round
_REPAYS = 10  # a round goes ahead for speed alone if the job would be this many times its steps

_FIRST_N, _N, _MOST_N = 128, 256, 2048  # chains in a tryout
_LEAST_STEPS, _STEPS = 2000, 10**5  # of a replication in a tryout, unless it is too noisy
_SCOUTS_N = 1024
_SCOUTS_SHARE, _TRYOUT_SHARE = 0.8, 0.3  # of the scouts, in their own population and in a tryout
# The draws from the tails' floor on one path: of a replication, and of a scout.
FLOOR_DRAWS, _SCOUTS_DRAWS = 0.05, 2.0
_SCOUTS_EVEN = 0.5  # the share of their draws that is dealt evenly among a step's outcomes
# A problem that outlasts the easy rounds is hard, so each later fit is larger by a factor.
_EASY_ROUNDS, _EFFORT_GROWTH, _MOST_EFFORT = 4, 1.2, 3.0
# Scouts last this many typical paths. The first is cut to so many steps, but not below the second.
_PATIENCE, _MOST_PATIENCE, _LEAST_PATIENCE = 4, 1000, 1.5
_FEW_HITS, _BRINKS = 4, 100  # among the rollouts of a round, and the states that make up for that
_KEPT = 0.3  # the share of the earlier visits that stays in the sample

#: The named tuples in a draft, besides the parts of a learned function.
DRAFTED = Tryout, Intervals, Moves


def _shifted(surface: Surface, change: float) -> Surface:
    return surface._replace(values=surface.values + change)


class Rounds:
    """The loop. `run` says whether it ended with V settled."""

    def __init__(self, learner: Learner, planner: Planner, scouted: Floats) -> None:
        """`scouted` are any states, over their log weights, that scouts have already visited."""
        self._learner, self._planner, self._pilot = learner, planner, learner.prober.pilot
        self.tryouts: list[Tryout] = []
        self._log_sizes_seen = learner.prober.valuation.log_sizes  # by a lookout, if there was one
        self._changes: list[float] = []  # of each fit
        self._scouted, self._recent, self._brinks = scouted, scouted[:, :0], scouted[:, :0]
        self._length = 10.0  # of a path; a guess until the first tryout
        self._depth = 0.0  # by which the search has lowered log V
        self._boost = 1  # of n, after tryouts that were too noisy
        self._steps_before = self._pilot.steps  # the latest round

    def _draft(self) -> Draft:
        samples = "_log_sizes_seen _scouted _recent _brinks"
        return {
            "own": draft_of(
                self, f"tryouts _changes {samples} _length _depth _boost _steps_before"
            ),
            "learner": self._learner.draft(),
            "pilot": draft_of(self._pilot, "steps rounds"),
            "rng": dict(self._pilot.rng.bit_generator.state),
        }

    def restore(self, draft: Draft) -> None:
        """Go on from a round that an earlier process saved."""
        restore(self, draft["own"])
        restore(self._pilot, draft["pilot"])
        self._learner.restore(draft["learner"])
        self._pilot.rng.bit_generator.state = draft["rng"]

    def _size(self, n: float) -> int:
        """The power of two near n, or fewer for a slow model."""
        return 1 << max(round(math.log2(n / (4 if self._learner.prober.slow else 1))), 4)

    def _log_probability(self) -> float:
        """A low estimate of it."""
        logs = [each.log_mean - 2 * each.error for each in self.tryouts]
        return max([each.assured for each in self.tryouts if each.error < 1] or logs)

    def _scouting(self, share: float, patience: int = 0) -> Scouting:
        """Under a V of unknown scale, the scouts need to be told the probability."""
        if self._learner.form:
            return Scouting(share, patience)
        known = self._log_probability() if self.tryouts else -math.inf
        return Scouting(share if known > -math.inf else 0.0, patience, known)

    def _try(
        self, steering: Steering, scouting: Scouting, n: int, replications: int = REPLICATIONS
    ) -> Tryout:
        learner = self._learner
        steering = steering if learner.prober.extremes else Steering()
        found = PilotResult(importance=learner.form, steering=steering, ceiling=learner.ceiling)
        tryout = try_out(self._planner, learner.prober, found, scouting, n, replications)
        self._brinks = np.concatenate([self._brinks, tryout.brinks], axis=1)
        return tryout

    def _usual_n(self) -> float:
        """Fewer chains if their paths are very long, and more if they are very short."""
        return float(np.clip(_N, _LEAST_STEPS / self._length, max(_STEPS / self._length, _N / 4)))

    def _try_latest(self) -> Tryout:
        n = self._usual_n() * self._boost if self.tryouts else _FIRST_N
        steering = with_floor(self._learner.steering, FLOOR_DRAWS, self._length)
        latest = self._try(steering, self._scouting(_TRYOUT_SHARE), self._size(n))
        self.tryouts.append(latest)
        valuation = self._learner.prober.valuation
        if valuation.revise(latest.log_sizes, latest.log_reached):
            self.tryouts = [each.rescaled(valuation.log_scales) for each in self.tryouts]
            latest = self.tryouts[-1]
        self._length = latest.length
        affordable = latest.n < _MOST_N and latest.n * latest.length < 4 * _STEPS
        if latest.error > _NOISY and len(self.tryouts) > 2 and affordable:
            self._boost *= 2
        kept = self._pilot.rng.random(self._recent.shape[1]) < _KEPT
        self._recent = np.concatenate([latest.visits, self._recent[:, kept]], axis=1)
        return latest

    def _scout(self) -> None:
        """Scouts keep the model's own law, and outlast a typical path, as a route may be slow."""
        learner, length = self._learner, self._length
        learner.find_modes(length)
        if length <= ONE_STEP and not learner.steering.start:
            return
        steering = with_floor(learner.neutral, _SCOUTS_DRAWS, length)
        steering = with_evened(steering, _SCOUTS_EVEN, learner.steering.outcomes)
        patience = round(max(min(_PATIENCE * length, _MOST_PATIENCE), _LEAST_PATIENCE * length))
        n = self._size(min(_SCOUTS_N * self._boost, max(10 * _STEPS / patience, _N)))
        scouts = self._try(steering, self._scouting(_SCOUTS_SHARE, patience), n, replications=1)
        self._scouted = np.concatenate([scouts.visits, self._scouted[:, ::2]], axis=1)

    def _visits(self) -> Floats:
        """Two parts from the tryouts, to one from the scouts."""
        count = self._recent.shape[1] // 2 if self._scouted.size else 0
        chosen = self._pilot.rng.integers(max(self._scouted.shape[1], 1), size=count)
        return np.concatenate([self._recent, self._scouted[:, chosen]], axis=1)

    def _roll_out(self, visits: Floats, log_probability: float) -> Rollouts:
        """With no hit, rollouts could only flatten V. Then more start where chains have hit."""
        learner, brinks = self._learner, self._brinks
        rollouts = learner.roll_out(visits, log_probability, self._length)
        if rollouts.hits >= _FEW_HITS or not (brinks.size and learner.form):
            return rollouts
        chosen = self._pilot.rng.integers(brinks.shape[1], size=_BRINKS)
        return rollouts.joined(learner.roll_over(brinks[:, chosen]))

    def _improve(self) -> None:
        learner = self._learner
        length = self._length
        log_probability = self._log_probability()
        if not learner.form and log_probability > -math.inf:
            learner.calibrate(log_probability)
        if not self._changes:  # the scouts need them
            learner.find_outcomes(self._recent)
        if len(self.tryouts) in _SCOUTING_ROUNDS or self.tryouts[-1].error > _FAIR:
            self._scout()
        if self._pilot.out_of_time():
            return
        visits = self._visits()
        learner.find_outcomes(visits)
        rollouts = self._roll_out(visits, log_probability)
        log_probability = max(log_probability, rollouts.least_log_probability())
        if self._pilot.out_of_time():
            return
        if log_probability > -math.inf:
            if isinstance(learner.form, Surface):  # the survey's, as it was before any search
                learner.form = _shifted(learner.form, self._depth)
                self._depth = 0.0
            self._changes.append(learner.fit_values(rollouts, log_probability, length))
            learner.fit_steering(rollouts)
        elif isinstance(learner.form, Surface):
            learner.form = _shifted(learner.form, -_DEEPER)
            self._depth += _DEEPER

    def _retreat_if_lost(self) -> None:
        """Go back to a fair tryout if the latest all but lost sight of the event.

        But not twice running, since a way to a good V may lead through bad ones.
        """
        best, latest = best_tryout(self.tryouts), self.tryouts[-1]
        if best.error < _FAIR and latest.error > _LOST and math.inf not in self._changes[-2:]:
            self._learner.form, self._learner.steering = best.form, best.steering
            self._recent = np.concatenate([best.visits, self._recent], axis=1)
            self._changes.append(math.inf)

    def _is_calm(self) -> bool:
        if not self._learner.form:
            return len(self._changes) >= 2
        changes = self._changes
        if len(changes) == 1:
            return changes[0] < _STILL
        return len(changes) > 2 and max(changes[-2:]) < _CALM

    def _falls_short(self, tryout: Tryout) -> bool:
        """Whether a lookout and V both expect clearly more. Either alone is too rough to tell."""
        valuation = self._learner.prober.valuation
        log_seen = float(np.logaddexp.reduce(self._log_sizes_seen + valuation.log_scales))
        least = tryout.log_mean + 3 * tryout.error + _SHORTFALL[len(self.tryouts) > _PATIENT]
        return log_seen > least and (len(self._changes) < 2 or self._learner.log_total() > least)

    def _repays(self) -> bool:
        """Whether another round like the last might shorten the job by more than it takes."""
        works = [each.work if each.error < _NOISY else math.inf for each in self.tryouts]
        earlier = min(works[:-_STALE_ROUNDS], default=math.inf)
        improving = min(works[-_STALE_ROUNDS:]) < _GAIN * earlier
        job = self._pilot.job_steps(min(works), self._length)
        round_steps = self._pilot.steps - self._steps_before
        return improving and job > _REPAYS * (round_steps + _TRAINING_STEPS)

    def _is_good_enough(self) -> bool:
        """The lower bar for when rounds or time run out. A noisy problem is seldom calm twice."""
        changes, best = self._changes, best_tryout(self.tryouts)
        calm = self._is_calm() or (len(changes) > 3 and min(changes[-3:]) < _CALM)
        return calm and best.error < _NOISY and not self._falls_short(best)

    def run(self) -> bool:
        most = _MOST_ROUNDS if self._learner.form else _STEERING_ROUNDS
        while True:
            self._pilot.drafts.save(self._draft())
            latest, count = self._try_latest(), len(self.tryouts)
            if not latest.visits.size:  # no chain took a step, so there is nothing to learn
                return True
            sound = best_tryout(self.tryouts) is latest and latest.error < _PRECISE
            sound = sound and not self._falls_short(latest)
            if sound and self._is_calm() and not self._repays():
                return True
            if count >= (most if self._changes else _SEARCHING_ROUNDS) or self._pilot.out_of_time():
                return self._is_good_enough()
            self._retreat_if_lost()
            self._steps_before = self._pilot.steps
            self._learner.effort = min(_EFFORT_GROWTH ** max(count - _EASY_ROUNDS, 0), _MOST_EFFORT)
            self._improve()
            self._pilot.rounds += 1
