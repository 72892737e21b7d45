"""Check a learned function that was read from a file, since kernels do not check their indices."""

from typing import Any

import numpy as np

from arrayrqmc.importance import LogValues, Polygons, Steering, Surface, Tilts
from arrayrqmc.importance.forms import Tabulated
from arrayrqmc.importance.laws import TAIL_BINS, Law
from arrayrqmc.importance.networks import Network
from arrayrqmc.importance.outcomes import Outcomes
from arrayrqmc.importance.polygons import BINS
from arrayrqmc.importance.surfaces import SCORE, make_surface
from arrayrqmc.native.matrices import TILE_COLUMNS


def _require(condition: Any, part: str) -> None:
    if not condition:
        raise ValueError(f"the arrays of its {part} do not fit each other")


def _check_surface(surface: Surface) -> None:
    counts, (first, second, _) = surface.counts, surface.terms.T
    _require(counts.min() >= 2 and surface.rows.min() >= SCORE, "surface")
    knots = [own[:count] for own, count in zip(surface.knots, counts, strict=True)]
    _require(
        max(first.max(), second.max()) < len(counts) and min(first.min(), second.min() + 1) >= 0,
        "surface",
    )
    blank = make_surface(
        surface.rows.tolist(),
        knots,
        surface.spacing.tolist(),
        list(zip(first, second, strict=True)),
    )
    _require([each.shape for each in blank] == [each.shape for each in surface], "surface")
    _require(
        np.array_equal(blank.terms, surface.terms)
        and np.all(surface.cell_of.max(axis=1) < counts - 1),
        "surface",
    )


def _check_network(network: Network, outputs: int) -> None:
    inputs, first, second, last = network
    _require(
        len({each.shape for each in inputs}) == 1 and inputs.rows.min(initial=0) >= SCORE, "network"
    )
    _require(len(inputs.rows) < len(first) and outputs <= last.shape[1], "network")
    _require((first.shape[1], second.shape[1]) == (len(second), len(last)), "network")
    _require(
        all(each.shape[1] % TILE_COLUMNS == 0 and np.isfinite(each).all() for each in network[1:]),
        "network",
    )


def _check_law(law: Law) -> None:
    uniforms, (centres, chances) = len(law.tails), law.modes
    _check_network(law.network, 3 * uniforms)
    _require(law.tails.shape[1:] == (2, TAIL_BINS) and np.allclose(law.tails.sum(axis=2), 1), "law")
    _require(
        centres.shape == (len(chances), uniforms) and chances.sum() < 1 and 0 <= law.floor < 0.5,
        "law",
    )


def _check_tilts(tilts: Tilts) -> None:
    network, order, states, listed, even, floor = tilts
    _check_network(network, len(order))
    _require(np.array_equal(np.sort(order), np.arange(len(order))), "tilts")
    _require(states.ndim == 2 and listed.shape == (len(states), len(order)), "tilts")
    _require(0 <= even <= 1 and 0 <= floor < 0.25, "tilts")


def _check_polygons(polygons: Polygons) -> None:
    low, high, edges, densities = polygons
    _require(-np.inf < low < high < np.inf and len(densities), "polygons")
    _require(edges.shape == densities.shape[1:] == (BINS + 1,), "polygons")
    _require(edges[0] == 0 and edges[-1] == 1 and np.all(np.diff(edges) > 0), "polygons")
    _require(np.all((densities > 0) & np.isfinite(densities)), "polygons")


def _check_outcomes(outcomes: Outcomes) -> None:
    uniform, rows, states, first, lower, upper, chances = outcomes
    _require(uniform >= 0 and 0 <= rows.min() <= rows.max() < states.shape[1], "outcomes")
    _require(
        len(first) == len(states) + 1 and first[0] == 0 and np.all(np.diff(first) > 0), "outcomes"
    )
    _require(first[-1] == len(lower) == len(upper) == len(chances), "outcomes")
    for shares in (upper - lower, chances):
        _require(
            np.all(shares > 0) and np.allclose(np.add.reduceat(shares, first[:-1]), 1), "outcomes"
        )


def check_parts(form: LogValues | None, steering: Steering) -> None:
    if isinstance(form, Tabulated):
        _require(len(form.states) == len(form.logs), "table")
        form = form.elsewhere
    if isinstance(form, Surface):
        _check_surface(form)
    elif form:
        _check_network(form, 1)
    for law in filter(None, steering[:2]):
        if isinstance(law, Law):
            _check_law(law)
            continue
        _require(law is steering.step and not steering.outcomes, "steering")
        if isinstance(law, Tilts):
            _check_tilts(law)
        else:
            _check_polygons(law)
    if steering.outcomes:
        _check_outcomes(steering.outcomes)
