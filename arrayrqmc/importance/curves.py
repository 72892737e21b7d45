"""A function that reads only one number is a set of curves, which are far quicker to look up.

So such a network or surface is evaluated once, on an even grid, and then interpolated.
"""

import numpy as np

from arrayrqmc.importance.networks import Layers, Network, evaluate_network, make_layers
from arrayrqmc.importance.surfaces import LATTICE, SCORE, Surface
from arrayrqmc.native import Floats, Indices, Plugin, Struct, kernel
from arrayrqmc.native.arrays import zero_indices
from arrayrqmc.native.elementary import held

_CELLS = 2048  # each is then narrower than the distance at which an input stops short of a wall


class _BoundNetwork(Struct):
    network: Network
    layers: Layers
    states: Floats
    scores: Floats
    out: Floats


class _Curves(Struct):
    values: Floats  # by output and grid point
    rises: Floats  # to the next point
    low: float
    cells_per_unit: float
    feature: Floats
    out: Floats
    cells: Indices  # by chain, the point at or below it
    along: Floats  # and how far it is towards the next


@kernel
def _evaluate(data: _BoundNetwork, count: int) -> int:
    evaluate_network(data.network, data.states, data.scores, count, data.layers, data.out)
    return 0


@kernel
def _interpolate(data: _Curves, count: int) -> int:
    feature, low, cells_per_unit = data.feature, data.low, data.cells_per_unit
    cells, along, last = data.cells, data.along, data.values.shape[1] - 1.0
    for i in range(count):
        position = held((feature[i] - low) * cells_per_unit, 0.0, last)
        cells[i] = cell = np.int32(position)
        along[i] = position - cell
    for k in range(len(data.out)):
        values, rises, out = data.values[k], data.rises[k], data.out[k]
        for i in range(count):
            out[i] = values[cells[i]] + along[i] * rises[cells[i]]
    return 0


def _bind_curves(
    values: Floats, low: float, spacing: float, feature: Floats, out: Floats
) -> Plugin:
    rises, size = np.diff(values, append=values[:, -1:]), out.shape[1]
    room = zero_indices(size), np.zeros(size)
    return Plugin(_interpolate, _Curves(values, rises, low, 1 / spacing, feature, out, *room))


def bind_curve(surface: Surface, states: Floats, scores: Floats, out: Floats) -> Plugin:
    """The plug-in that fills `out` with a surface of one feature and one term."""
    [row], [knots], [spacing] = surface.rows, surface.knots, surface.spacing
    values = np.interp(np.arange(LATTICE + 1), (knots - knots[0]) / spacing, surface.values)
    feature = scores if row == SCORE else states[row]
    return _bind_curves(values[None], knots[0], spacing, feature, out[None])


def _bound(network: Network, states: Floats, scores: Floats, out: Floats) -> Plugin:
    return Plugin(_evaluate, _BoundNetwork(network, make_layers(network), states, scores, out))


def bind_network(network: Network, states: Floats, scores: Floats, out: Floats) -> Plugin:
    """The plug-in that fills each row of `out` with one of the network's outputs."""
    inputs = network.inputs
    if len(set(inputs.rows)) != 1:
        return _bound(network, states, scores, out)
    row = int(inputs.rows[0])
    ends = inputs.wall + inputs.sign * np.array([inputs.nearest, inputs.farthest])
    low, high = ends.min(), ends.max()  # beyond these every input is constant
    grid = np.linspace(low, high, _CELLS + 1)
    values = np.zeros((len(out), len(grid)))
    _bound(network, np.tile(grid, (row + 1, 1)), grid, values)(len(grid))
    feature = scores if row == SCORE else states[row]
    return _bind_curves(values, low, (high - low) / _CELLS, feature, out)
