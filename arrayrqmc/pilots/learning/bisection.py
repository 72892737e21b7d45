"""Find the outcomes of a discrete step, and the interval of a uniform that leads to each.

The step is tried on a grid that includes both ends. Wherever neighbours differ, the gap is cut
again, down to adjacent floats. That finds even a sliver of 1e-12, if the outcomes on its two sides
differ. A sliver between equal outcomes shows only if the grid has a point in it.
"""

import math
from typing import NamedTuple

import numpy as np

from arrayrqmc.compiler.fates import HIGHEST
from arrayrqmc.importance.outcomes import Outcomes, evened
from arrayrqmc.native import AnyArray, Floats, Integers, Words
from arrayrqmc.native.streams import GOLDEN
from arrayrqmc.pilots.learning.prober import Moves, Prober

CELLS = 2**53  # a uniform is one of these, over their number
_MOST_OUTCOMES = 512  # of one state. A continuous step has more, as has one that seeds a generator
_POINTS_AT_ONCE = 2048  # with few gaps each is cut many ways, since a sweep has a fixed cost
_MOST_WAYS = 64
_WIDE = 0.01  # an interval that chains come upon even if the table has it in the wrong place
_CHECKED = 256  # intervals of a table that is to serve another model
#: The share of a state's draws that a table deals evenly among its outcomes, whatever V says.
EVEN_SHARE = 0.03
FIRST_GRID = np.array([1, *range(CELLS // 8, CELLS, CELLS // 8), CELLS - 1])


class NotDiscrete(Exception):
    """The step has too many outcomes to list."""


class Intervals(NamedTuple):
    """Intervals of a uniform, in cells. They are in order of their state, and then of position."""

    owner: Integers
    lower: Integers
    upper: Integers

    @property
    def widths(self) -> Floats:
        return (self.upper - self.lower) / CELLS

    @property
    def middles(self) -> Integers:
        return np.maximum((self.lower + self.upper) // 2, 1)


class Bisector(NamedTuple):
    """Looks along one uniform, with the others at 1/2. Outcomes differ if they do in `rows`."""

    prober: Prober
    uniform: int
    rows: Integers
    stops_alike: bool = True  # as they are if no other uniform has a say in them

    def move(self, states: Floats, cells: Integers, others: Floats | float = 0.5) -> Moves:
        uniforms = np.full((self.prober.typed.uniforms(False), len(cells)), others)
        uniforms[self.uniform] = cells / CELLS
        return self.prober.move(states, uniforms)

    def codes(self, moves: Moves) -> Words:
        """A hash of each outcome. Paths that end differ only in their fate and their payoffs."""
        heights = moves.points[-1]
        apart = np.isfinite(heights) if self.stops_alike else heights < math.inf
        codes = (moves.log_ratios + 0.0).view(np.uint64)
        marks = [np.where(apart, row, heights) for row in moves.points[self.rows]]
        if self.stops_alike and not self.prober.valuation.plain:
            marks += list(np.where(apart, 0.0, moves.payoffs))
        for mark in marks:
            codes = (codes ^ (codes >> np.uint64(32))) * GOLDEN
            codes ^= (mark + 0.0).view(np.uint64)
        return codes

    def _codes_at(self, states: Floats, owner: Integers, cells: Integers) -> Words:
        repeated = states[:, np.repeat(owner, cells.shape[1])]
        return self.codes(self.move(repeated, cells.ravel())).reshape(cells.shape)

    def intervals(self, states: Floats, grid: Integers) -> Intervals:
        """Those of every state. Raises `NotDiscrete` if one has too many."""
        count = states.shape[1]
        owner, cells = np.arange(count), np.tile(grid, (count, 1))
        codes = self._codes_at(states, owner, cells)
        while True:
            gap, place = np.nonzero(codes[:, 1:] != codes[:, :-1])
            owner = owner[gap]
            left = cells[gap, place]
            right = cells[gap, place + 1]
            if np.bincount(owner).max(initial=0) > _MOST_OUTCOMES:
                raise NotDiscrete
            if np.all(right - left == 1):
                break
            ways = min(max(_POINTS_AT_ONCE // len(owner), 2), _MOST_WAYS)
            inner = left[:, None] + (right - left)[:, None] * np.arange(1, ways) // ways
            cells = np.column_stack([left, inner, right])
            middle = self._codes_at(states, owner, inner)
            codes = np.column_stack([codes[gap, place], middle, codes[gap, place + 1]])
        owner = np.append(np.arange(count), owner)
        lower = np.append(np.zeros(count, int), right)
        order = np.lexsort((lower, owner))
        upper = np.roll(lower[order], -1)
        return Intervals(owner[order], lower[order], np.where(upper == 0, CELLS, upper))


def outcome_table(
    bisector: Bisector,
    states: Floats,
    intervals: Intervals,
    log_gains: Floats,
) -> Outcomes:
    """Draw each interval in proportion to its width × gain, which is about its outcome's V."""
    owner, count = intervals.owner, states.shape[1]
    first = np.searchsorted(owner, np.arange(count + 1))
    logs = np.log(intervals.widths) + np.maximum(log_gains, -HIGHEST)
    masses = np.exp(logs - np.maximum.reduceat(logs, first[:-1])[owner])
    chances = masses / np.bincount(owner, masses)[owner]
    lower, upper = intervals.lower / CELLS, intervals.upper / CELLS
    table = Outcomes(bisector.uniform, bisector.rows, states.T.copy(), first, lower, upper, chances)
    return evened(table, EVEN_SHARE)


def as_keys(states: Floats) -> AnyArray:
    """Each column as one item of bytes, to be sorted or hashed."""
    return np.array(states.T + 0.0, order="C").view(f"V{8 * len(states)}").ravel()


def still_holds(outcomes: Outcomes, prober: Prober) -> bool:
    """Whether a table that was made for some model will do for this one.

    If other rates have moved a sliver, most of it may lie where the table seldom draws.
    """
    typed = prober.typed
    if outcomes.states.shape[1] != typed.width or outcomes.uniform >= typed.uniforms(False):
        return False
    if np.all(outcomes.upper - outcomes.lower >= _WIDE):
        return True
    some = np.linspace(0, len(outcomes.lower) - 1, _CHECKED).astype(int)
    states = outcomes.states[np.searchsorted(outcomes.first, some, "right") - 1].T
    bisector = Bisector(prober, outcomes.uniform, outcomes.rows)
    ends = np.maximum(outcomes.lower[some] * CELLS, 1), outcomes.upper[some] * CELLS - 1
    first, last = (bisector.codes(bisector.move(states, cells.astype(int))) for cells in ends)
    return bool(np.all(first == last))
