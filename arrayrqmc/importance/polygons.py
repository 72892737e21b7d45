"""Steering for a step of one coordinate and one uniform: a density of u for each of many states.

The states lie on an even grid, and a chain takes the density of the nearest. Its point is mapped to
u by the inverse of that distribution function. The map is monotone, so RQMC keeps its gain. Each
density is a polygon, since the steps of a histogram would add noise that RQMC cannot even out.
"""

import math
from typing import NamedTuple

import numpy as np

from arrayrqmc.native import Flags, Floats, Indices, Plugin, Struct, helper, kernel
from arrayrqmc.native.arrays import padded_table, zero_indices
from arrayrqmc.native.elementary import fast_log, held
from arrayrqmc.native.primitives import float_min, unsigned
from arrayrqmc.native.streams import LARGEST_UNIFORM, SMALLEST_UNIFORM

BINS = 128
_EDGES = BINS + 1
_HINTS = 1024  # equal parts of (0, 1), so many that a point is seldom past its part's first bin


class Polygons(NamedTuple):
    """Positive densities, which are linear within the bins that they share."""

    low: float  # the first state of the grid
    high: float  # and the last
    edges: Floats  # of the bins, from 0 to 1
    densities: Floats  # by state and edge, up to a factor for each state


class _BoundPolygons(Struct):
    low: float
    last_row: float
    rows_per_unit: float
    edges: Floats
    densities: Floats  # these two have their rows end to end
    cumulative: Floats
    hints: Flags  # by state and part, that first bin
    states: Floats
    u: Floats
    log_weight: Floats
    firsts: Indices  # by chain, where its row begins
    parts: Indices  # and its place in `hints`, and then in `cumulative`
    bins: Floats  # its bin's two edges, the densities there, and the mass below its point


@helper
def _find_bins(data: _BoundPolygons, count: int) -> None:
    edges, densities, cumulative, hints = data.edges, data.densities, data.cumulative, data.hints
    states, low, rows_per_unit, last_row = data.states, data.low, data.rows_per_unit, data.last_row
    point = data.u
    bins = data.bins
    firsts = data.firsts
    parts = data.parts
    one = unsigned(1)
    for i in range(count):
        row = np.int32(held((states[i] - low) * rows_per_unit + 0.5, 0.0, last_row))
        firsts[i] = row * _EDGES
        parts[i] = row * _HINTS + np.int32(point[i] * _HINTS)
    for i in range(count):
        at, own = unsigned(firsts[i] + hints[parts[i]]), point[i]
        while cumulative[at + one] <= own:
            at += one
        parts[i] = at
    for i in range(count):
        at = unsigned(parts[i])
        k = at - firsts[i]
        left = densities[at]
        right = densities[at + one]
        below = cumulative[at]
        bins[0, i], bins[1, i] = edges[k], edges[k + one]
        bins[2, i], bins[3, i], bins[4, i] = left, right, point[i] - below


@kernel
def _redraw_by_bin(data: _BoundPolygons, count: int) -> int:
    _find_bins(data, count)
    u, log_weight, bins = data.u, data.log_weight, data.bins
    lower, upper, left, right, mass = bins[0], bins[1], bins[2], bins[3], bins[4]
    density = right  # which takes its place
    for i in range(count):  # within a bin, the square of the density is linear in the mass
        along = float_min(2 * mass[i] / ((left[i] + right[i]) * (upper[i] - lower[i])), 1.0)
        density[i] = math.sqrt((1 - along) * left[i] * left[i] + along * right[i] * right[i])
    for i in range(count):
        drawn = lower[i] + 2 * mass[i] / (left[i] + density[i])
        u[i] = held(drawn, SMALLEST_UNIFORM, LARGEST_UNIFORM)
    for i in range(count):
        log_weight[i] -= fast_log(density[i])
    return 0


def bind_polygons(law: Polygons, states: Floats, u: Floats, log_weight: Floats) -> Plugin:
    """The plug-in that replaces the points in `u` by draws, and corrects `log_weight`."""
    rows = len(law.densities)
    masses = np.diff(law.edges) * (law.densities[:, 1:] + law.densities[:, :-1]) / 2
    cumulative = np.pad(masses.cumsum(axis=1), [(0, 0), (1, 0)])
    densities = law.densities / cumulative[:, -1:]
    cumulative = cumulative / cumulative[:, -1:]
    parts = np.diff(np.ceil(cumulative * _HINTS).astype(int))  # that begin in each bin
    data = _BoundPolygons(
        law.low,
        rows - 1,
        (rows - 1) / (law.high - law.low),
        law.edges,
        densities.ravel(),
        cumulative.ravel(),
        np.tile(np.arange(BINS, dtype=np.uint8), rows).repeat(parts.ravel()),
        states[0],
        u[0],
        log_weight,
        firsts=zero_indices(len(log_weight)),
        parts=zero_indices(len(log_weight)),
        bins=padded_table(5, len(log_weight)),
    )
    return Plugin(_redraw_by_bin, data)
