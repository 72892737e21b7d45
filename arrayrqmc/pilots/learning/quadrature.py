"""Solve for V on a grid, where a rare event's chain has one coordinate and one uniform.

V is the solution of the integral equation  V(x) = ∫ (r + V)(step(x, u)) du,  with r = 1 at a hit.
The integral becomes a sum by the trapezoidal rule, and log V is interpolated between the states of
the grid. Given a guess g, the ratio W = V / g is nearly constant, so it can be interpolated
linearly instead, which makes a linear system. Its solution gives the next guess.

A grid may be too coarse for a model. So the result is checked at other states and uniforms.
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
_CHECKS = 2048, 256  # states, for a fast model and for a slow one
# The most that one of them may show: of error in log V, and of a step's factor on weight × V.
_MOST_RESIDUAL, _MOST_WEIGHT = math.log(2), 10.0
# As normal variates, the bins' edges go as far as floats near 1 allow. They are closest at 0.
_FARTHEST, _STRETCH = 7.9, 2.0
_JUMP = 2.0  # a factor between neighbouring gains
# The shares of the draws that ignore V: one keeps the model's own law, and one is dealt evenly.
_OWN_SHARE, _EVEN_SHARE = 0.02, 1e-4


def _edges() -> Floats:
    normals = _FARTHEST * np.sinh(np.linspace(-_STRETCH, _STRETCH, BINS - 1)) / math.sinh(_STRETCH)
    return np.array([0.0, *(math.erfc(-z / math.sqrt(2)) / 2 for z in normals), 1.0])


_EDGES = _edges()
_WEIGHTS = np.convolve(np.diff(_EDGES), [0.5, 0.5])


class _Steps(NamedTuple):
    """Where some uniforms, by default the edges, lead from some states. Each has a row."""

    states: Floats
    heights: Floats
    log_ratios: Floats

    @classmethod
    def of(cls, prober: Prober, states: Floats, nodes: Floats = _EDGES) -> "_Steps":
        inside = nodes.clip(SMALLEST_UNIFORM, LARGEST_UNIFORM)
        repeated, nodes = np.broadcast_arrays(states[:, None], inside)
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
        width = high - low
        low = alive.min(initial=low)
        high = alive.max(initial=high)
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


def _holds_between(
    prober: Prober, states: Floats, grid: Floats, log_v: Floats, law: Polygons
) -> bool:
    """Whether V and the densities hold at these states, for a random point of every bin."""
    along = prober.uniforms(len(states), BINS)
    steps = _Steps.of(prober, states, _EDGES[:-1] + along * np.diff(_EDGES))
    gains = np.exp(steps.log_gains(grid, log_v) - np.interp(states, grid, log_v)[:, None])
    residuals = np.log((gains * np.diff(_EDGES)).sum(axis=1))
    nearest = law.densities[np.rint(np.interp(states, grid, np.arange(_STATES))).astype(int)]
    weights = gains / (nearest[:, :-1] + along * np.diff(nearest))
    return bool(np.abs(residuals).max() < _MOST_RESIDUAL and weights.max() < _MOST_WEIGHT)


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
    if (log_v := _solve(steps, grid)) is None:
        return None
    law = _polygons(steps, grid, log_v)
    states = prober.pilot.rng.choice(steps.alive, _CHECKS[prober.slow])
    if not _holds_between(prober, states, grid, log_v, law):
        return None
    surface = make_surface([0], [grid], [lattice_spacing(grid[0], grid[-1])], [(0, ALONE)])
    return PilotResult(
        importance=surface._replace(values=log_v),
        steering=Steering(step=law),
        forecast=(float(np.interp(start, grid, log_v)), 0.0),
    )
