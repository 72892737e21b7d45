"""A function of a few features, as a sum of piecewise-linear curves and bilinear tables.

The features are coordinates of the state, its step count and its score. Knots lie on a fine, even
lattice, so that one look-up finds a value's cell. Beyond the knots the function is constant: what
was not seen is not extrapolated. With features z, curves g and tables h, it is

    f(z) = sum of g_a(z_a) + sum of h_ab(z_a, z_b).

Pilots make only single curves, which `curves` evaluates. Several features and tables come from
checkpoints of format 1, and are kept so that those resume.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arrayrqmc.native import Floats, Indices, Integers, helper, kernel
from arrayrqmc.native.elementary import EXP_LIMIT
from arrayrqmc.native.primitives import unsigned

SCORE = -1  # in place of a row of the state
ALONE = -1  # in place of a term's second feature
LATTICE = 1024  # cells in a feature's range: far more than its knots, in a table of 4 KB
LARGEST_FEATURE = 1e150  # beyond it a feature counts as infinite, so that no difference overflows
_FINEST = 1e-300  # a spacing whose reciprocal is still a float
_BLOCK = 256  # chains whose cells and fractions stay in the first-level cache


class Surface(NamedTuple):
    """The knots of each feature, the terms, and the terms' values at the knots."""

    rows: Integers
    knots: Floats  # one row a feature, padded with its last knot
    counts: Integers
    spacing: Floats  # of each feature's lattice
    cell_of: Indices  # by lattice point
    reciprocal: Floats  # of each cell's width
    terms: Integers  # (first feature, second feature, offset into `values`)
    values: Floats


def make_surface(
    rows: Sequence[int],
    knots: Sequence[Floats],
    spacing: Sequence[float],
    pairs: Sequence[tuple[int, int]],
) -> Surface:
    """A surface that is 0 everywhere. Each feature needs at least two knots."""
    counts = np.array([len(own) for own in knots], np.int64)
    padded = np.array([np.pad(own, (0, counts.max() - len(own)), "edge") for own in knots])
    cell_of = [
        np.searchsorted(own[1:-1], own[0] + (np.arange(LATTICE + 1) + 0.5) * step)
        for own, step in zip(knots, spacing, strict=True)
    ]
    widths = np.diff(padded)
    offsets = np.cumsum([0] + [counts[a] * (1 if b == ALONE else counts[b]) for a, b in pairs])
    return Surface(
        np.array(rows, np.int64),
        padded,
        counts,
        np.array(spacing, np.float64),
        np.array(cell_of, np.uint32),
        1 / np.where(widths > 0, widths, 1),
        np.array([(*pair, offset) for pair, offset in zip(pairs, offsets, strict=False)], np.int64),
        np.zeros(offsets[-1]),
    )


def lattice_spacing(low: float, high: float) -> float:
    """A spacing that spans the range, but no finer than floats of that size can tell apart."""
    return max((high - low) / LATTICE, math.ulp(max(abs(low), abs(high))), _FINEST)


def surface_of_score(low: float, spacing: float, values: Floats) -> Surface:
    """A function of the score alone, from its values on a lattice."""
    knots = low + spacing * np.arange(len(values))
    return make_surface([SCORE], [knots], [spacing], [(0, ALONE)])._replace(values=values.copy())


class Places(NamedTuple):
    """For each feature and chain, the cell and how far along it the chain is."""

    cells: Indices
    fractions: Floats


def make_places(surface: Surface, count: int = _BLOCK) -> Places:
    shape = len(surface.rows), count
    return Places(np.zeros(shape, np.uint32), np.zeros(shape))


@kernel
def locate(
    surface: Surface, states: Floats, scores: Floats, first: int, count: int, places: Places
) -> None:
    for f in range(len(surface.rows)):
        feature = (scores if surface.rows[f] == SCORE else states[surface.rows[f]])[first:]
        knots, cell_of, reciprocal = surface.knots[f], surface.cell_of[f], surface.reciprocal[f]
        cells, fractions = places.cells[f], places.fractions[f]
        low, high, scale = knots[0], knots[-1], 1 / surface.spacing[f]
        for i in range(count):
            x = feature[i] if feature[i] > low else low
            fractions[i] = x = x if x < high else high
            position = (x - low) * scale  # whatever the knots are, it must index `cell_of`
            cells[i] = np.int32(position if 0 <= position < LATTICE else LATTICE * (position > 0))
        for i in range(count):
            cells[i] = cell = cell_of[cells[i]]
            fractions[i] = (fractions[i] - knots[cell]) * reciprocal[cell]


@helper
def _add_curve(values: Floats, places: Places, a: int, out: Floats) -> None:
    cells, along = places.cells[a], places.fractions[a]
    for i in range(len(out)):
        left = values[cells[i]]
        out[i] += left + along[i] * (values[cells[i] + np.uint32(1)] - left)


@helper
def _add_table(values: Floats, places: Places, a: int, b: int, stride: int, out: Floats) -> None:
    rows, down = places.cells[a], places.fractions[a]
    columns, across = places.cells[b], places.fractions[b]
    one, step = unsigned(1), unsigned(stride)
    for i in range(len(out)):
        at = rows[i] * step + columns[i]
        near = values[at] + across[i] * (values[at + one] - values[at])
        far = values[at + step] + across[i] * (values[at + step + one] - values[at + step])
        out[i] += near + down[i] * (far - near)


@kernel
def evaluate(
    surface: Surface, states: Floats, scores: Floats, count: int, places: Places, out: Floats
) -> None:
    """The surface at the first `count` columns, a block at a time so as to stay in the cache."""
    for first in range(0, count, _BLOCK):
        block = out[first : min(first + _BLOCK, count)]
        locate(surface, states, scores, first, len(block), places)
        block[:] = 0.0
        for t in range(len(surface.terms)):
            a, b, offset = surface.terms[t, 0], surface.terms[t, 1], surface.terms[t, 2]
            if b == ALONE:
                _add_curve(surface.values[offset:], places, a, block)
            else:
                _add_table(surface.values[offset:], places, a, b, surface.counts[b], block)


def curve_through(scores: Floats, values: Floats) -> Surface:
    """A function of the score alone that joins these points, or the highest of any that tie."""
    usable = np.flatnonzero(np.abs(scores) < LARGEST_FEATURE)
    usable = usable[np.argsort(-values[usable])]
    scores, first = np.unique(scores[usable], return_index=True)
    if len(scores) < 2:
        return flat_surface(values.max(initial=-EXP_LIMIT))
    spacing = lattice_spacing(scores[0], scores[-1])
    cells = min(math.ceil((scores[-1] - scores[0]) / spacing), LATTICE)
    lattice = scores[0] + spacing * np.arange(cells + 1)
    return surface_of_score(scores[0], spacing, np.interp(lattice, scores, values[usable][first]))


def flat_surface(value: float) -> Surface:
    return surface_of_score(0.0, 1.0, np.full(2, value))
