"""A network that reads only one number is a set of curves, which are far quicker to look up.

So such a network is evaluated once, on an even grid, and then interpolated.
"""

import numpy as np

from arrayrqmc.importance.networks import Layers, Network, evaluate_network, make_layers
from arrayrqmc.importance.surfaces import SCORE
from arrayrqmc.native import Floats, Plugin, Struct, kernel
from arrayrqmc.native.elementary import held
from arrayrqmc.native.primitives import unsigned

_CELLS = 2048  # each is then narrower than the distance at which an input stops short of a wall


class _BoundNetwork(Struct):
    network: Network
    layers: Layers
    states: Floats
    scores: Floats
    out: Floats


class _Curves(Struct):
    values: Floats  # by output and grid point, with the last point twice
    low: float
    cells_per_unit: float
    feature: Floats
    out: Floats


@kernel
def _evaluate(data: _BoundNetwork, count: int) -> int:
    evaluate_network(data.network, data.states, data.scores, count, data.layers, data.out)
    return 0


@kernel
def _interpolate(data: _Curves, count: int) -> int:
    feature, low, cells_per_unit = data.feature, data.low, data.cells_per_unit
    for k in range(len(data.out)):
        values, out = data.values[k], data.out[k]
        for i in range(count):
            position = held((feature[i] - low) * cells_per_unit, 0.0, _CELLS)
            cell = np.int32(position)
            left, right = values[unsigned(cell)], values[unsigned(cell + 1)]
            out[i] = left + (position - cell) * (right - left)
    return 0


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
    grid = np.append(np.linspace(low, high, _CELLS + 1), high)
    values = np.zeros((len(out), len(grid)))
    _bound(network, np.tile(grid, (row + 1, 1)), grid, values)(len(grid))
    feature = scores if row == SCORE else states[row]
    return Plugin(_interpolate, _Curves(values, low, _CELLS / (high - low), feature, out))
