"""Solve for V on a grid, where a rare event's chain has one coordinate and one uniform.

V is the solution of the integral equation  V(x) = ∫ (r + V)(step(x, u)) du,  with r = 1 at a hit.
The integral becomes a sum by the trapezoidal rule, and log V is interpolated between the states of
the grid. Given a guess g, the ratio W = V / g is nearly constant, so it can be interpolated
linearly instead, which makes a linear system. Its solution gives the next guess.

A grid may be too coarse for a model. So the equation is checked at states between its own.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from arrayrqmc.importance import Steering
from arrayrqmc.importance.polygons import BINS, Polygons
from arrayrqmc.importance.surfaces import ALONE, LARGEST_FEATURE, lattice_spacing, make_surface
from arrayrqmc.native import Floats
from arrayrqmc.native.streams import LARGEST_UNIFORM, SMALLEST_UNIFORM
from arrayrqmc.pilots.learning.prober import Prober
from arrayrqmc.pilots.pilot import PilotResult

_STATES = 257  # on the grid, each of which is then a point of a surface's lattice
_WIDENINGS = 100  # of the range, by a step each, before it is taken to have no end
_SETTLED_RANGE = 1e-3  # the last of them, over the width
_GUESSES, _SETTLED = 12, 0.02  # the most that are made, and the change in log V that ends them
_CHECKS, _MOST_RESIDUAL = 256, math.log(1.5)  # states, and the error in log V that one may show
# As normal variates, the bins' edges go as far as floats near 1 allow. They are closest at 0.
_FARTHEST, _STRETCH = 7.9, 2.0
_JUMP = 2.0  # a factor between neighbouring gains
# The shares of the draws that ignore V: one keeps the model's own law, and one is dealt evenly.
_OWN_SHARE, _EVEN_SHARE = 0.02, 1e-4


def _edges() -> Floats:
    normals = _FARTHEST * np.sinh(np.linspace(-_STRETCH, _STRETCH, BINS - 1)) / math.sinh(_STRETCH)
    return np.array([0.0, *(math.erfc(-z / math.sqrt(2)) / 2 for z in normals), 1.0])


_EDGES = _edges()
_NODES = _EDGES.clip(SMALLEST_UNIFORM, LARGEST_UNIFORM)
_WEIGHTS = np.convolve(np.diff(_EDGES), [0.5, 0.5])


class _Steps(NamedTuple):
    """Where each node of the rule leads from some states, with a row for each state."""

    states: Floats
    heights: Floats
    log_ratios: Floats

    @classmethod
    def of(cls, prober: Prober, states: Floats) -> "_Steps":
        repeated, nodes = np.meshgrid(states, _NODES, indexing="ij")
        moves = prober.move(repeated.reshape(1, -1), nodes.reshape(1, -1))
        return cls(*(row.reshape(len(states), -1) for row in (*moves.points, moves.log_ratios)))

    @property
    def alive(self) -> Floats:
        """The states at which paths go on."""
        return self.states[np.isfinite(self.heights)]

    def log_gains(self, grid: Floats, log_v: Floats) -> Floats:
        ended = np.where(self.heights > 0, 0.0, -math.inf)
        ahead = np.where(np.isinf(self.heights), ended, np.interp(self.states, grid, log_v))
        return np.asarray(ahead + self.log_ratios)


def _find_grid(prober: Prober, start: float) -> Floats | None:
    """One that spans the live states, unless they have no bounds or are whole numbers."""
    low = high = start
    for _ in range(_WIDENINGS):
        alive = _Steps.of(prober, np.array([low, (low + high) / 2, high])).alive
        if np.all(alive == np.round(alive)) or not np.all(np.abs(alive) < LARGEST_FEATURE):
            return None
        width, low, high = high - low, alive.min(initial=low), alive.max(initial=high)
        if high - low < (1 + _SETTLED_RANGE) * width:
            return np.linspace(low, high, _STATES)
    return None


def _eliminate(moves: Floats, gains: Floats) -> Floats:
    """Solve W = moves W + gains, without the exchanges of rows that would cost tiny values their
    digits."""
    rows = np.column_stack([moves, gains])
    for k in range(len(rows)):
        rows[k, k + 1 :] /= 1 - rows[k, k]
        end = k + 2 + np.flatnonzero(rows[k + 1 :, k]).max(initial=-1)  # of the band
        rows[k + 1 : end, k + 1 :] += rows[k + 1 : end, k, None] * rows[k, k + 1 :]
    ratios = rows[:, -1]
    for k in range(len(rows) - 1, 0, -1):
        ratios[:k] += rows[:k, k] * ratios[k]
    return ratios


def _solve(steps: _Steps, grid: Floats) -> Floats | None:
    """log V on the grid, or None if the guesses do not settle."""
    alive, log_v = np.isfinite(steps.heights), np.zeros(_STATES)
    position = np.interp(steps.states[alive], grid, np.arange(_STATES))
    cell = np.minimum(position.astype(int), _STATES - 2)
    entry, along = np.nonzero(alive)[0] * _STATES + cell, position - cell
    for _ in range(_GUESSES):
        terms = _WEIGHTS * np.exp(steps.log_gains(grid, log_v) - log_v[:, None])
        shares = np.append(terms[alive] * (1 - along), terms[alive] * along)
        moves = np.bincount(np.append(entry, entry + 1), shares, _STATES**2).astype(float)
        ratios = _eliminate(moves.reshape(_STATES, -1), terms.sum(axis=1, where=~alive))
        if not np.all((ratios > 0) & np.isfinite(ratios)):
            return None
        log_v = log_v + np.log(ratios)
        if np.abs(np.log(ratios)).max() < _SETTLED:
            return log_v
    return None


def _holds_between(prober: Prober, steps: _Steps, grid: Floats, log_v: Floats) -> bool:
    states = prober.pilot.rng.choice(steps.alive, _CHECKS)
    log_gains = _Steps.of(prober, states).log_gains(grid, log_v)
    ratios = (_WEIGHTS * np.exp(log_gains - np.interp(states, grid, log_v)[:, None])).sum(axis=1)
    return bool(np.all(np.abs(np.log(ratios)) < _MOST_RESIDUAL))


def _polygons(steps: _Steps, grid: Floats, log_v: Floats) -> Polygons:
    """The densities are in proportion to the gain, but for its jumps.

    Their place differs among the chains that share a density. So a point that is far below its
    neighbours, in u or on the grid, is raised to the highest of them.
    """
    gains = np.exp(steps.log_gains(grid, log_v) - log_v[:, None])
    highest = sliding_window_view(np.pad(gains, 1, "edge"), (3, 3)).max(axis=(2, 3))
    gains = np.where(highest > _JUMP * gains, highest, gains)
    floors = _OWN_SHARE + _EVEN_SHARE / (len(_WEIGHTS) * _WEIGHTS)
    return Polygons(grid[0], grid[-1], _EDGES.copy(), gains + floors)


def solve_on_grid(prober: Prober) -> PilotResult | None:
    """V and its steering, or None if the problem does not allow that."""
    typed = prober.typed
    simple = typed.width == typed.uniforms(False) == 1 and not any(typed.form.integer)
    if not (simple and prober.valuation.plain and prober.extremes):
        return None
    if typed.spec.random_start or typed.spec.rate_chain:
        return None
    start, height = prober.fixed_start()[:, 0]
    if math.isinf(height) or (grid := _find_grid(prober, start)) is None:
        return None
    steps = _Steps.of(prober, grid)
    log_v = _solve(steps, grid)
    if log_v is None or not _holds_between(prober, steps, grid, log_v):
        return None
    surface = make_surface([0], [grid], [lattice_spacing(grid[0], grid[-1])], [(0, ALONE)])
    return PilotResult(
        importance=surface._replace(values=log_v),
        steering=Steering(step=_polygons(steps, grid, log_v)),
        forecast=(float(np.interp(start, grid, log_v)), 0.0),
    )
