"""Tables of outcomes for a chain that is too large to list, or that has a clock.

Often one uniform picks the move, by intervals that depend only on the whole-numbered coordinates.
Those intervals are found for the states that chains visit most, and for where they lead.
"""

import contextlib
import itertools
import math

import numpy as np

from arrayrqmc.importance.outcomes import Outcomes
from arrayrqmc.native import Floats
from arrayrqmc.native.arrays import join
from arrayrqmc.pilots.learning.bisection import (
    FIRST_GRID,
    Bisector,
    Intervals,
    NotDiscrete,
    as_keys,
    outcome_table,
)
from arrayrqmc.pilots.learning.prober import LogGains, Moves, Prober
from arrayrqmc.pilots.pilot import Draft, draft_of, restore

_MOST_UNIFORMS = 4  # with more, no single one is likely to pick the move
_TRIAL_STATES, _CHECKS = 32, 1024  # to tell whether a uniform does
_STEPS = 10**6, 2 * 10**4  # in a round, for a fast model and for a slow one
_DEPTH = 6  # steps beyond the visited states
_ENOUGH = 0.003  # the share of the visits that may be left without a table
_MOST_INTERVALS = 200_000  # since V is read at every one of them in every round
_OWN_SHARE = 0.1  # of the draws, for the model's own law, since V is read at one state of many
_LEAST_OUTCOMES = 1.5  # of a state on average, for a uniform to count as picking the move
_LEAST_REPEATS = 2  # visits for each distinct state, below which a table would seldom be hit


class Atlas:
    """The intervals found so far. One state stands for all that share its whole coordinates."""

    def __init__(self, bisector: Bisector) -> None:
        self._bisector = bisector
        width = bisector.prober.typed.width
        self._known: set[bytes] = set()
        self._states = np.zeros((width, 0))
        self._intervals = Intervals(*np.zeros((3, 0), np.int64))
        self._moves = bisector.move(self._states, np.zeros(0, np.int64))
        self._cost = 500.0  # the steps that a state takes; a guess until some have been added

    def draft(self) -> Draft:
        known = np.frombuffer(b"".join(self._known), np.uint8)
        own = draft_of(self, "_states _intervals _moves _cost")
        return {"own": own, "known": known, "bisector": list(self._bisector[1:])}

    @classmethod
    def restored(cls, prober: Prober, draft: Draft) -> "Atlas":
        atlas = cls(bisector := Bisector(prober, *draft["bisector"]))
        restore(atlas, draft["own"])
        atlas._known = set(draft["known"].view(f"V{8 * len(bisector.rows)}").tolist())
        return atlas

    def _unknown(self, states: Floats, weights: Floats) -> tuple[Floats, Floats, list[bytes]]:
        """The distinct new states, heaviest first, with their total weights and their keys."""
        keys, first, which = np.unique(
            as_keys(states[self._bisector.rows]), return_index=True, return_inverse=True
        )
        totals, names = np.bincount(which, weights).astype(float), keys.tolist()
        order = [k for k in np.argsort(-totals).tolist() if names[k] not in self._known]
        return states[:, first[order]], totals[order], [names[k] for k in order]

    def extend(self, states: Floats, log_gains: LogGains, effort: float = 1.0) -> None:
        """Add these states, and the likeliest that follow them, as far as the budget goes."""
        bisector, pilot = self._bisector, self._bisector.prober.pilot
        last_step = pilot.steps + effort * _STEPS[bisector.prober.slow]
        weights = np.ones(states.shape[1])
        visits = states.shape[1]
        for _ in range(_DEPTH):
            states, weights, keys = self._unknown(states, weights)
            if weights.sum() < _ENOUGH * visits:
                return
            count = min(len(keys), int((last_step - pilot.steps) / (2 * self._cost)))
            if count < 1 or len(self._intervals.owner) > _MOST_INTERVALS or pilot.out_of_time():
                return
            states, before = states[:, :count], pilot.steps
            try:
                found = bisector.intervals(states, FIRST_GRID)
            except NotDiscrete:
                return
            self._cost = (pilot.steps - before) / count
            # A state with one outcome may only be out of time; another can stand for it later.
            useful = np.bincount(found.owner) > 1
            self._known.update(itertools.compress(keys, useful))
            found = Intervals(*(column[useful[found.owner]] for column in found))
            if not len(found.owner):
                return
            moves = bisector.move(states[:, found.owner], found.middles)
            weights = weights[found.owner]
            found = found._replace(owner=(np.cumsum(useful) - 1)[found.owner])
            table = outcome_table(bisector, states[:, useful], found, log_gains(moves))
            self._add(states[:, useful], found, moves)
            weights *= table.chances
            onward = np.isfinite(moves.points[-1])
            states, weights = moves.points[:-1, onward], weights[onward]

    def _add(self, states: Floats, found: Intervals, moves: Moves) -> None:
        found = found._replace(owner=found.owner + self._states.shape[1])
        self._states = np.concatenate([self._states, states], axis=1)
        self._intervals = Intervals(*map(np.append, self._intervals, found))
        self._moves = join([self._moves, moves])

    def outcomes(self, log_gains: LogGains) -> Outcomes | None:
        if not self._known:
            return None
        table = outcome_table(self._bisector, self._states, self._intervals, log_gains(self._moves))
        chances = (1 - _OWN_SHARE) * table.chances + _OWN_SHARE * self._intervals.widths
        return table._replace(chances=chances)


def _count_outcomes(bisector: Bisector, states: Floats, twins: Floats) -> int:
    """Those of `states`, whose intervals must hold for their `twins` and any other uniforms."""
    found, prober = bisector.intervals(states, FIRST_GRID), bisector.prober
    chosen = prober.pilot.rng.integers(len(found.owner), size=_CHECKS)
    others = prober.pilot.rng.random((prober.typed.uniforms(False), _CHECKS))
    lower, upper = np.maximum(found.lower[chosen], 1), found.upper[chosen] - 1
    # The far end shows an edge that has moved, and a point within shows outcomes that were missed.
    within = prober.pilot.rng.integers(np.minimum(lower, upper), upper + 1)
    ends = lower, np.where(np.arange(_CHECKS) % 2, upper, within)
    first, last = (bisector.move(twins[:, found.owner[chosen]], cells, others) for cells in ends)
    both_hit = (first.points[-1] == math.inf) & (last.points[-1] == math.inf)
    if np.any((first.points != last.points)[bisector.rows] & ~both_hit):
        raise NotDiscrete
    return len(found.owner)


def make_atlas(prober: Prober, visited: Floats) -> Atlas | None:
    """An empty atlas for the uniform that picks the move, if there is one."""
    typed = prober.typed
    if typed.spec.rate_chain:  # which is steered by its rates
        return None
    some = visited[:, :_CHECKS]
    stepped = prober.move(some, prober.pilot.rng.random((typed.uniforms(False), some.shape[1])))
    coordinates = np.hstack([visited, stepped.points[:-1]])[: typed.form.width]
    rows = np.flatnonzero(np.all(coordinates == np.round(coordinates), axis=1))
    if not len(rows) or typed.uniforms(False) > _MOST_UNIFORMS:
        return None
    keys = as_keys(visited[rows])
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    if counts.mean() < _LEAST_REPEATS:
        return None
    last = len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]
    common = np.argsort(-counts)[:_TRIAL_STATES]
    best, most = None, _LEAST_OUTCOMES * len(common)
    for uniform in range(typed.uniforms(False)):
        bisector = Bisector(prober, uniform, rows, stops_alike=typed.uniforms(False) == 1)
        with contextlib.suppress(NotDiscrete):
            outcomes = _count_outcomes(
                bisector, visited[:, first[common]], visited[:, last[common]]
            )
            if outcomes > most:
                best, most = Atlas(bisector), outcomes
    return best
