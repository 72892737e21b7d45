"""A small neural network of a chain's coordinates and one more number, such as its score.

With inputs z, it is  W3 s(W2 s(W1 z)),  where s(a) = (a + √(a² + 1)) / 2. That is a smooth ramp, so
the logarithm of a sum of exponentials, which is how routes combine, takes only a few units. The
first input and the first unit of each layer are always 1, and stand in for the biases.

Each input is a coordinate's distance from a wall, or the logarithm of that. It is held within the
range that was seen in training, so that nothing is extrapolated far.
"""

from typing import NamedTuple

import numpy as np

from arrayrqmc.importance.surfaces import SCORE
from arrayrqmc.native import Floats, Integers, Singles, helper, kernel
from arrayrqmc.native.elementary import fast_log, held
from arrayrqmc.native.matrices import TILE_ROWS, multiply

BLOCK = 128  # chains whose inputs and units stay in the first-level cache


class Inputs(NamedTuple):
    """Input k + 1 is ``(g(distance) - centre[k]) * scale[k]``, with g the log where `logged`."""

    rows: Integers  # of the state, or `SCORE`
    wall: Floats
    sign: Floats  # distance = sign × (x - wall)
    nearest: Floats  # the distance is held between these
    farthest: Floats
    logged: Integers
    centre: Floats
    scale: Floats


class Network(NamedTuple):
    """Each matrix has a column for each unit that it feeds, padded to whole tiles."""

    inputs: Inputs
    first: Singles
    second: Singles
    last: Singles


class Layers(NamedTuple):
    """A block of chains on its way through a network."""

    inputs: Singles  # one chain in each column
    first: Singles  # and in these, one in each row
    second: Singles
    outputs: Singles


def make_layers(network: Network) -> Layers:
    inputs = np.zeros((len(network.first), BLOCK), np.float32)
    inputs[0] = 1
    return Layers(inputs, *(np.zeros((BLOCK, w.shape[1]), np.float32) for w in network[1:]))


@kernel
def read_inputs(
    inputs: Inputs, states: Floats, scores: Floats, first: int, count: int, out: Singles
) -> None:
    """Fill the rows of `out`, after its first, from `count` chains."""
    for k in range(len(inputs.rows)):
        values = (scores if inputs.rows[k] == SCORE else states[inputs.rows[k]])[first:]
        wall = inputs.wall[k]
        sign = inputs.sign[k]
        nearest = inputs.nearest[k]
        farthest = inputs.farthest[k]
        centre = inputs.centre[k]
        scale = inputs.scale[k]
        logged = inputs.logged[k]
        row = out[k + 1]
        for i in range(count):
            distance = held(sign * (values[i] - wall), nearest, farthest)
            row[i] = ((fast_log(distance) if logged else distance) - centre) * scale


@helper
def _ramp(units: Singles) -> None:
    flat, one, half = units.reshape(units.size), np.float32(1), np.float32(0.5)
    for i in range(len(flat)):
        flat[i] = half * (flat[i] + np.sqrt(flat[i] * flat[i] + one))
    for chain in range(len(units)):
        units[chain, 0] = one


@helper
def forward(network: Network, layers: Layers, count: int) -> None:
    """From the inputs of `count` chains to their outputs."""
    rows = -(-count // TILE_ROWS) * TILE_ROWS
    multiply(layers.inputs.T, network.first, layers.first[:rows])
    _ramp(layers.first[:rows])
    multiply(layers.first, network.second, layers.second[:rows])
    _ramp(layers.second[:rows])
    multiply(layers.second, network.last, layers.outputs[:rows])


@kernel
def evaluate_network(
    network: Network, states: Floats, scores: Floats, count: int, layers: Layers, out: Floats
) -> None:
    """Fill each row of `out` with one output, for the first `count` chains."""
    outputs = layers.outputs
    for first in range(0, count, BLOCK):
        size = min(BLOCK, count - first)
        read_inputs(network.inputs, states, scores, first, size, layers.inputs)
        forward(network, layers, size)
        for k in range(len(out)):
            row = out[k][first:]
            for i in range(size):
                row[i] = outputs[i, k]
