"""Solve for V exactly, where a discrete chain has few enough states that matter.

States are listed outwards from the start, each with all its outcomes. With P the moves among the
listed states and h the mean reward of a step, V = P V + h, and the mean visits are r = r P + start.
What flows to unlisted states bounds all that V can lack, since V is at most 1 there. (Payoffs are
scaled to make that so for the listed states, and for all that scouts have seen.) So the list grows,
where the flow is largest, until that is a negligible share of V at the start. No route can be lost.

Flows and V are kept as logarithms, so a probability may be below any float.
"""

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np
from scipy.special import logsumexp

from arrayrqmc.importance import Steering
from arrayrqmc.importance.forms import Tabulated, values_at
from arrayrqmc.importance.surfaces import curve_through
from arrayrqmc.native import Floats, Integers
from arrayrqmc.pilots.learning.bisection import (
    CELLS,
    FIRST_GRID,
    Bisector,
    NotDiscrete,
    as_keys,
    outcome_table,
)
from arrayrqmc.pilots.learning.linear_systems import Solver
from arrayrqmc.pilots.learning.prober import Moves, Prober
from arrayrqmc.pilots.learning.tilting import listed_tilts
from arrayrqmc.pilots.learning.transitions import Lister
from arrayrqmc.pilots.pilot import PilotResult

_MOST_STATES = 30_000
_MOST_NUMBERS = 2 * 10**7  # in all the states that the transitions of the listed ones lead to
_MOST_LAYERS = 2500  # of states that are expanded together, each in about a millisecond
_MOST_STEPS = 3 * 10**7, 3 * 10**5  # of a fast model, and of a slow one: about two seconds
_LOST = 1e-4  # the share of the probability that may lie beyond the listed states
_FIRST_DEPTH = 14.0  # a pass lists states this far below the largest log flow, and the next twice
# The least V, over its value at the start. No state is written off, should the list be wrong.
_FLOOR = 1e-6
_CHECKS = 24  # points at which the intervals of each state are checked
_RECENT, _SHARED_EDGES = 2000, 16  # intervals, and the most of their edges that are tried first
_TRIES = 4  # of the whole list, each on a grid with the points that the last one missed
_UNREACHED = -1e6  # the log scale of a state that only moves of weight 0 lead to
_ENDED = -1


class _Chain:
    """The listed states, with the intervals of those that have been expanded."""

    def __init__(self, bisector: Bisector | Lister, launch: Moves, grid: Integers) -> None:
        self.bisector, self._grid, self.launch = bisector, grid, launch
        self.valuation = dataclasses.replace(bisector.prober.valuation)
        start = launch.points[:, 0] + 0.0
        self._places = {start[:-1].tobytes(): 0}
        self.points = start[:, None]
        self.expanded = np.zeros(1, bool)
        self.intervals: Any = bisector.intervals(self.points[:-1, :0], grid)
        self.targets = np.zeros(0, np.int64)  # by interval, a state or `_ENDED`
        self.log_ratios = np.zeros(0)
        self.payoffs = launch.payoffs[:, :0]
        self.unseen = np.isneginf(self.valuation.log_sums(launch.payoffs, np.zeros(1)))

    def _place(self, points: Floats) -> Integers:
        known, keys = len(self._places), as_keys(points[:-1]).tolist()
        places = np.array([self._places.setdefault(key, len(self._places)) for key in keys], int)
        new, first = np.unique(places, return_index=True)
        self.points = np.concatenate([self.points, points[:, first[new >= known]]], axis=1)
        self.expanded = np.append(self.expanded, np.zeros(len(self._places) - known, bool))
        return places

    def _likely_grid(self) -> Integers:
        """States often share edges, and one between adjacent points of a grid needs no search."""
        if isinstance(self.bisector, Lister):
            return self._grid
        edges, counts = np.unique(self.intervals.lower[-_RECENT:], return_counts=True)
        common = edges[(edges > 1) & (counts > 1)][:_SHARED_EDGES]
        return np.union1d(self._grid, np.append(common - 1, common))

    def expand(self, chosen: Integers, flows: Floats) -> Floats:
        """List the outcomes of some states, and pass their log flows on to the frontier."""
        found = self.bisector.intervals(self.points[:-1, chosen], self._likely_grid())
        found = found._replace(owner=chosen[found.owner])
        moves = self.bisector.move(self.points[:-1, found.owner], found.middles)
        alive = np.isfinite(moves.points[-1])
        targets = np.full(len(alive), _ENDED)
        targets[alive] = self._place(moves.points[:, alive])
        self.expanded[chosen] = True
        self.intervals = self.intervals._make(map(np.append, self.intervals, found))
        self.targets = np.append(self.targets, targets)
        self.log_ratios = np.append(self.log_ratios, moves.log_ratios)
        self.payoffs = np.concatenate([self.payoffs, moves.payoffs], axis=1)
        if self.unseen.any():
            self.unseen &= np.isneginf(self.valuation.log_sums(moves.payoffs, moves.log_ratios))
        passed = flows[found.owner] + np.log(found.widths) + moves.log_ratios
        onward = np.append(flows, np.full(len(self.expanded) - len(flows), -math.inf))
        np.logaddexp.at(onward, targets[alive], passed[alive])
        return np.where(self.expanded, -math.inf, onward)

    def solve(self) -> tuple[Floats, Floats]:
        """log V, and the log of the flow into each state of the frontier."""
        from scipy import sparse  # which is slow to import, and is for discrete chains alone
        from scipy.sparse.csgraph import dijkstra

        size, owner = len(self.expanded), self.intervals.owner
        logs = np.log(self.intervals.widths) + self.log_ratios
        alive = (self.targets != _ENDED) & (logs > -math.inf)
        ends = owner[alive], self.targets[alive]
        # Each state is scaled by the probability of the likeliest path to it, lest any underflow.
        lengths = sparse.csr_matrix((np.exp(logs[alive]), ends), (size, size))
        lengths.data = np.maximum(-np.log(lengths.data), 1e-300)
        scales = np.maximum(-dijkstra(lengths, indices=[0])[0], _UNREACHED)
        scaled = np.exp(logs[alive] + scales[ends[0]] - scales[ends[1]])
        solver = Solver(sparse.csr_array((scaled, ends), (size, size)))
        log_visits = np.log(solver.visits()) + scales
        valuation = self.valuation
        valuation.log_sizes = np.logaddexp(
            valuation.log_sums(self.payoffs, log_visits[owner] + logs),
            valuation.log_sums(self.launch.payoffs, np.zeros(1)),
        )
        valuation.log_bound = -math.inf
        log_rewards = valuation.log_rewards(self.payoffs)
        log_gains = logs + log_rewards + scales[owner]
        top = log_gains.max(initial=_UNREACHED)
        gains = np.bincount(owner, np.exp(log_gains - top), size).astype(float)
        log_v = np.log(solver.values(gains)) + top - scales
        log_v -= valuation.bound_by(max(log_v[self.expanded].max(), log_rewards.max()))
        return log_v, np.where(self.expanded, -math.inf, log_visits)


def _list_states(chain: _Chain, last_step: int) -> Floats:
    """Grow the list until nothing that matters is left out, and return log V."""
    pilot, most_states = chain.bisector.prober.pilot, _MOST_STATES
    if rates := chain.bisector.prober.typed.spec.rate_chain:
        most_states = min(most_states, _MOST_NUMBERS // rates.changes.size)
    flows, depth, least, layers = np.zeros(1), _FIRST_DEPTH, -math.inf, 0
    while flows.max() > -math.inf:
        cut = max(flows.max() - depth, least)
        while len(chosen := np.flatnonzero(flows >= cut)):
            too_large = chain.expanded.sum() + len(chosen) > most_states or layers > _MOST_LAYERS
            if too_large or pilot.steps > last_step or pilot.out_of_time():
                raise NotDiscrete
            flows, layers = chain.expand(chosen, flows), layers + 1
            if least == -math.inf and not chain.unseen.any():
                break  # for a solve, which can say how far to go
        log_v, flows = chain.solve()
        negligible = -math.inf if chain.unseen.any() else log_v[0] + math.log(_LOST)
        if logsumexp(flows) < negligible or (flows.max() == -math.inf < log_v[0]):
            return log_v
        # Even if every state of the frontier had this flow, they would lose a tenth as much.
        least = negligible - math.log(10 * len(flows))
        depth *= 2
    raise NotDiscrete  # the event cannot happen, as far as the intervals show


def _missed_cells(chain: _Chain) -> Integers:
    """Points at which the step is not as the intervals say.

    They are tried at random, and in other states' narrow intervals: in a uniformized chain, a rare
    move that lies between two idle steps here has the same place there.
    """
    bisector, intervals, rng = chain.bisector, chain.intervals, chain.bisector.prober.pilot.rng
    if isinstance(bisector, Lister):
        return np.zeros(0, np.int64)
    codes = bisector.codes(bisector.move(chain.points[:-1, intervals.owner], intervals.middles))
    edges, shared = np.unique(intervals.lower, return_counts=True)
    common = np.union1d(edges[np.argsort(-shared)[: 8 * _CHECKS]], [0, CELLS])
    between = np.maximum((common[1:] + common[:-1]) // 2, 1)
    cells = np.append(
        between[np.argsort(np.diff(common))[:_CHECKS]], rng.integers(1, CELLS, _CHECKS // 3)
    )
    missed = []
    for cell in cells:
        inside = (intervals.lower <= cell) & (cell < intervals.upper)
        states = chain.points[:-1, intervals.owner[inside]]
        moves = bisector.move(states, np.full(states.shape[1], cell))
        if np.any(bisector.codes(moves) != codes[inside]):
            missed.append(cell)
    return np.array(missed, np.int64)


def _tabulate(chain: _Chain, log_v: Floats) -> PilotResult:
    logs = np.minimum(np.maximum(log_v, log_v[0] + math.log(_FLOOR)), 0)
    known, scores = chain.expanded, chain.points[-1]
    elsewhere = curve_through(scores[known], logs[known])
    logs[~known] = values_at(elsewhere, chain.points[:, ~known], scores[~known])
    order = np.argsort(chain.intervals.owner, kind="stable")
    intervals = chain.intervals._make(column[order] for column in chain.intervals)
    intervals = intervals._replace(owner=(np.cumsum(known) - 1)[intervals.owner])
    valuation = chain.valuation
    ahead = np.append(logs, -math.inf)[chain.targets]
    gains = np.logaddexp(ahead, valuation.log_rewards(chain.payoffs)) + chain.log_ratios
    log_total = np.logaddexp(log_v[0], valuation.log_rewards(chain.launch.payoffs)[0])
    states, bisector = chain.points[:-1, known], chain.bisector
    if isinstance(bisector, Lister):
        steering = Steering(step=listed_tilts(bisector.prober, states, intervals, gains[order]))
    else:
        steering = Steering(outcomes=outcome_table(bisector, states, intervals, gains[order]))
    return PilotResult(
        importance=Tabulated(states.T.copy(), logs[known], elsewhere),
        steering=steering,
        forecast=(float(log_total), _LOST),
        log_scales=valuation.stored_scales,
    )


def enumerate_states(prober: Prober) -> PilotResult | None:
    """The exact V and the steering that goes with it, or None if the chain does not allow that."""
    typed = prober.typed
    if typed.uniforms(False) > 1 or typed.spec.random_start or not prober.extremes:
        return None
    launch = prober.launch()
    if not math.isfinite(launch.points[-1, 0]):  # every path ends at its start
        return None
    rows, grid = np.arange(typed.width), FIRST_GRID
    bisector = Lister(prober) if typed.spec.rate_chain else Bisector(prober, 0, rows)
    last_step = prober.pilot.steps + _MOST_STEPS[prober.slow]
    with contextlib.suppress(NotDiscrete), np.errstate(divide="ignore", under="ignore"):
        for _ in range(_TRIES):
            chain = _Chain(bisector, launch, grid)
            log_v = _list_states(chain, last_step)
            if not len(missed := _missed_cells(chain)):
                return _tabulate(chain, log_v)
            grid = np.union1d(grid, missed)
    return None
