"""A short look at a mean's payoffs: how large they are, and whether rare paths carry them.

There is no score to follow. So scouts spread out along every coordinate, their sum and every
running total, with some draws from the far ends of the uniforms, down to paths of probability
1e-20. They measure the moments of a path's absolute payoff. Those that are still going when the
scouts give up are followed, since a rare path may be a very long one. One that never ends has found
a trap.
"""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from arrayrqmc.engine import MC
from arrayrqmc.errors import ReliabilityWarning
from arrayrqmc.importance import Steering, make_steerer
from arrayrqmc.importance.outcomes import Outcomes, evened
from arrayrqmc.importance.steering import with_evened, with_floor
from arrayrqmc.native import Floats, Integers, Plugin
from arrayrqmc.pilots.learning.atlas import make_atlas
from arrayrqmc.pilots.learning.lookout_loop import Moments, Search, follow, send_scouts
from arrayrqmc.pilots.learning.prober import Prober
from arrayrqmc.pilots.learning.steering import neutral_steering
from arrayrqmc.pilots.learning.visits import Visits
from arrayrqmc.splitting import (
    PATH_LIMITS,
    ManualEngine,
    Scouting,
    count_functionals,
    make_payoffs,
    make_scouts,
    manual_simulator,
)

_DEPTH = 40.0  # minus the log of the probability at which scouts begin to fade
_LOOKS, _FURTHER = 4, 2.5  # while a payoff is unseen, each look goes this much further
_SCOUTS_SHARE, _FLOOR_DRAWS = 0.8, 2.0  # the second is for each path
_OFTEN = 0.1  # draws in each step that has several uniforms, since a rare move may need two at once
# The scouts range far wider than under V, and a bin must not be many steps across. So there are as
# many bins as leave a few chains for each.
_BINS, _CHAINS_A_BIN = (8, 64), 4
_EVEN = 0.2  # the share of the draws that is dealt evenly among outcomes, where some are slivers
_SLIVER = 1e-3  # an outcome's width over its distance from 0 or 1, below which the floor misses it
_ATLAS_EFFORT, _VISITS = 0.2, 4096
# For a fast model and for a slow one: the least chains, and the steps for which they are that many.
_CHAINS, _FULL_STEPS = (512, 128), (500, 60)
# Under a short horizon there are more chains, so that each tail of each uniform gets enough draws.
# They take about so many steps of a small model, and a further look has more still.
_STEPS, _SMALL_MODEL, _MOST_CHAINS = (125_000, 4000), 8, (2**15, 2**12)
_TRIAL_PATHS = 16  # that show how long a path is, and fail fast if none ends
_LONGEST = 20  # scouts give up after this many times that length, however many are left
_FOLLOWED, _LEAST_FOLLOWED = (128, 16), 8  # chains, whose number halves in each block of steps
# A run's longest path is several times the longest of so few, and must not reach its own limit.
_BLOCKS, _SHARE_OF_LIMIT = 25, 0.25
_HOMING = 8  # blocks in a row that bring a chain nearer to the start, as chance does 1 time in 9!
_MOST_TOTALS = 8  # of functionals, to spread the scouts along


class Outlook(NamedTuple):
    """What was seen of Y, a path's total absolute payoff. Each array is by functional."""

    log_sizes: Floats  # E Y, or -inf if no payoff was seen
    log_typical: Floats  # E Y² / E Y, which is the payoff of the paths that carry the mean
    kurtosis: Floats  # E Y⁴ / (E Y²)²
    lateness: Floats  # the steps before a payoff, in mean lengths of a path, but at least 1
    spans: Floats  # the range of Y or, in a steady state, of the value
    trap: bool  # whether some paths never end, which has been warned of
    visits: Floats  # a sample of the scouts' states, over their log weights

    @property
    def all_seen(self) -> bool:
        return bool(np.all(self.log_sizes > -math.inf))

    @property
    def spread(self) -> Floats:
        """E Y² / (E Y)². Like the kurtosis, it is 1 / p for an event of probability p."""
        return np.exp(self.log_typical - self.log_sizes)


def _has_slivers(outcomes: Outcomes) -> bool:
    lower, upper = outcomes.lower, outcomes.upper
    return bool(np.any(upper - lower < _SLIVER * np.minimum(upper, 1 - lower)))


class Lookout:
    """Making one runs a few plain paths, and raises whatever they do."""

    def __init__(self, prober: Prober) -> None:
        self._prober, self._pilot, typed = prober, prober.pilot, prober.typed
        context, functionals = self._pilot.context, count_functionals(typed)
        self._n = self._most_n = _CHAINS[prober.slow]
        if (horizon := typed.spec.horizon) is not None:
            size = max((typed.width + typed.uniforms(False)) / _SMALL_MODEL, 1)
            self._most_n = max(round(_MOST_CHAINS[prober.slow] / size), self._n)
            self._n = max(round(_STEPS[prober.slow] / (size * max(horizon, 1))), self._n)
        self._most_n = max(min(self._most_n, (context.limits.population or sys.maxsize) - 1), 1)
        self._n = self._first_n = min(self._n, self._most_n)
        totals = [f"total {k}" for k in range(1 if prober.valuation.by_state else functionals)]
        extras = ("log_weight", "sum", "distance", "homing", "collected", *totals)
        simulator = manual_simulator(typed.spec, MC(), context, extras)
        self._manual = manual = ManualEngine(simulator, self._most_n, capacity=self._most_n + 1)
        manual.seed(self._pilot.key())
        engine, layout = manual.engine, manual.layout
        self._rows = {name: layout.row_of(engine.moved, name) for name in extras}
        self._totals = range(layout.row(totals[0]), layout.row(totals[-1]) + 1)
        self._moments = Moments(
            engine,
            make_payoffs(engine, layout, np.zeros(functionals)),
            engine.moved[self._totals.start : self._totals.stop],
            *np.zeros((6, functionals)),
        )
        self._coordinates = range(0 if typed.form.kind == "object" else typed.form.width)
        self._try_plain_paths()

    def _follow(self, count: int, steps: int) -> int:
        self._moments.end = min(self._manual.engine.age + steps, sys.maxsize)
        return self._run(Plugin(follow, self._moments), count)

    def _run(self, plugin: Plugin, count: int) -> int:
        engine = self._manual.engine
        engine.steps = 0
        count = self._manual.call(plugin, count)
        self._pilot.steps += engine.steps
        return count

    def _try_plain_paths(self) -> None:
        engine, count = self._manual.engine, min(_TRIAL_PATHS, self._n)
        starts = self._manual.launch(count)
        self._home = starts[self._coordinates].mean(axis=1, keepdims=True)
        engine.keep[:count] = np.isfinite(starts[engine.rows.height])
        self._follow(count, sys.maxsize)
        self.length = max(engine.steps / count, 1.0)
        # Scouts outlast any limit that suits plain paths.
        self._path_limit = round(
            _SHARE_OF_LIMIT * max(engine.path_limit, PATH_LIMITS[self._prober.slow])
        )
        engine.path_limit = sys.maxsize

    def _scout(self, steering: Steering, reach: float, visits: Visits) -> int:
        engine, prober, moments = self._manual.engine, self._prober, self._moments
        row, u, full_steps = engine.rows.log_weight, engine.request.u, _FULL_STEPS[prober.slow]
        if prober.typed.spec.horizon is None:
            full_steps = round(full_steps * reach)
            patience = 2 * full_steps
        else:
            self._n = min(round(self._first_n * reach), self._most_n)
            patience = sys.maxsize
        rows = [
            *(prober.typed.free_rows if self._coordinates else ()),
            *self._totals[:_MOST_TOTALS],
            self._manual.layout.row("sum"),
        ]
        bins = int(np.clip(self._n / (_CHAINS_A_BIN * len(rows)), *_BINS))
        search = Search(
            moments,
            at_start=make_steerer(steering.start, None, engine.live, u, engine.moved[row]),
            at_step=make_steerer(
                *steering[1:], engine.live, u, engine.live[row], typed=prober.typed
            ),
            scouts=make_scouts(engine, rows, Scouting(_SCOUTS_SHARE), bins),
            visits=visits,
            means=np.zeros(engine.capacity),
            coordinates=engine.moved[: len(self._coordinates) if len(self._coordinates) > 1 else 0],
            coordinate_sum=self._rows["sum"],
            log_faded=-_DEPTH * reach,
            full_steps=full_steps,
            patience=patience,
            longest=max(patience, round(_LONGEST * self.length)),
        )
        return self._run(Plugin(send_scouts, search), self._n)

    def _thin(self, count: int, most: int) -> None:
        """Keep about `most` of the live chains: half of them by weight, and half regardless."""
        keep, log_weight = self._manual.engine.keep, self._rows["log_weight"]
        if len(alive := np.flatnonzero(keep[:count])) <= most:
            return
        chances = np.minimum(most / 2 * (softmax(log_weight[alive]) + 1 / len(alive)), 1)
        offset = self._pilot.rng.random()
        keep[alive] = np.diff(np.floor(chances.cumsum() + offset), prepend=0) > 0
        log_weight[alive] -= np.log(chances)

    def _find_trap(self, count: int) -> bool:
        """Follow the chains that are left, and warn if some neither end nor near the start."""
        engine, rows = self._manual.engine, self._rows
        for block in range(_BLOCKS):
            if not engine.keep[:count].any():
                return False
            self._thin(count, max(_FOLLOWED[self._prober.slow] >> block, _LEAST_FOLLOWED))
            rows["collected"][:] = self._moments.totals.sum(axis=0)
            count = self._follow(count, self._path_limit // _BLOCKS)
            distance = np.abs(engine.moved[self._coordinates] - self._home).sum(axis=0)
            rows["homing"][:] = np.where(distance < rows["distance"], rows["homing"] + 1, 0)
            rows["distance"][:] = distance
            engine.keep[:count] &= rows["homing"][:count] < _HOMING
        collecting = self._moments.totals.sum(axis=0) > rows["collected"]
        trapped = np.flatnonzero(engine.keep[:count] & collecting[:count])
        if len(trapped):
            self._pilot.context.warn(ReliabilityWarning(self._describe(trapped)))
        return len(trapped) > 0

    def _describe(self, trapped: Integers) -> str:
        typed, moved = self._prober.typed, self._manual.engine.moved
        chance = np.exp(self._rows["log_weight"][trapped]).sum() / self._n
        state = moved[self._coordinates, trapped[0]].tolist()
        where = f", near the state {typed.form.decode(state)!r}" if state else ""
        paths, end = ("paths", "end") if typed.spec.goal == "sum" else ("cycles", "regenerate")
        return (
            f"some {paths}, perhaps {chance:.0e} of them, do not {end} within {self._path_limit:,} "
            f"steps{where}. They may carry nearly all of the mean, but are too long to follow, so "
            "the estimate leaves them out; start from such a state, use a horizon, or allow "
            "more with limits=Limits(path=...)"
        )

    def _look(self, steering: Steering, reach: float) -> Outlook:
        rows = self._prober.typed.width + 1
        moments = self._moments
        visits = Visits(np.zeros((rows, _VISITS)), np.zeros((rows, 0)))
        sums = moments.first, moments.second, moments.fourth, moments.aged
        for each in sums:
            each[:] = 0.0
        moments.weighted_steps, moments.lowest[:], moments.highest[:] = 0.0, math.inf, -math.inf
        trap = self._find_trap(self._scout(steering, reach, visits))
        first, second, fourth, aged = np.nan_to_num(sums) / self._n
        length = max(moments.weighted_steps / self._n, 1.0)
        # The powers of huge or tiny payoffs may be beyond a float.
        typical = np.maximum(np.nan_to_num(second / first), first)
        return Outlook(
            np.log(first),
            np.log(typical),
            kurtosis=np.fmax(fourth / second / second, 1),
            lateness=np.fmax(aged / first / length, 1),
            spans=np.fmax(moments.highest - moments.lowest, 0),
            trap=trap,
            visits=visits.states[:, : visits.count],
        )

    def outlook(self, suffices: Callable[[Outlook], bool] = lambda outlook: False) -> Outlook:
        """Look until every payoff has been seen, or what has been seen `suffices`."""
        prober, reach, atlas = self._prober, 1.0, None
        steering = Steering()
        if prober.extremes:
            often = _OFTEN * self.length if prober.typed.spec.chain.uniforms > 1 else 0.0
            draws = max(_FLOOR_DRAWS, often)
            steering = with_floor(neutral_steering(prober, False), draws, self.length)
            steering = with_evened(steering, _EVEN, None)
        for _ in range(_LOOKS):
            outlook = self._look(steering, reach)
            states = outlook.visits[:-1]
            if outlook.trap or suffices(outlook) or self._pilot.out_of_time():
                break
            had_slivers = steering.outcomes is not None
            if prober.extremes and self._coordinates and states.size:
                atlas = atlas or make_atlas(prober, states)
            if atlas:
                atlas.extend(states, lambda moves: moves.log_ratios, _ATLAS_EFFORT)
                outcomes = atlas.outcomes(lambda moves: moves.log_ratios)
                if outcomes and _has_slivers(outcomes):
                    steering = steering._replace(outcomes=evened(outcomes, _EVEN))
            if outlook.all_seen and (had_slivers or not steering.outcomes):
                break
            reach *= 1.0 if outlook.all_seen else _FURTHER
        return outlook
