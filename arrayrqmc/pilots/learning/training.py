"""Fit a network by Adam, the stochastic gradient method of Kingma and Ba (2015).

The loss is a plug-in. It reads a batch's outputs and targets, and writes the loss's derivatives.
"""

import math
from collections.abc import Callable

import numpy as np

from arrayrqmc.importance.networks import BLOCK, Inputs, Layers, Network, forward, make_layers
from arrayrqmc.importance.surfaces import SCORE
from arrayrqmc.native import Floats, Integers, Plugin, Singles, Struct, Words, helper, kernel
from arrayrqmc.native.matrices import TILE_COLUMNS, TILE_ROWS, multiply, whole_tiles
from arrayrqmc.native.primitives import unsigned
from arrayrqmc.native.streams import below, seeds
from arrayrqmc.pilots.learning.inputs import doubtful, input_table
from arrayrqmc.pilots.pilot import Pilot

#: Adam's usual rates at the start of a fit: for a network that was fitted before, and a new one.
RATE, FIRST_RATE = 0.003, 0.01
_SPREAD = 1.5  # of a new unit's input, so that the ramps bend at many places across the sample
_MOMENTUM, _MEMORY = 0.9, 0.99  # of Adam's means of the gradient and of its square
# An input of a wide state is dropped unless its gradient is this steady, against its noise.
# Otherwise the network would learn the sample by the coordinates that do not matter.
# With no score among the inputs, the coordinates must carry the whole function and get more room.
# So do those of a chain from rates, which all tend to matter; that cuts its work about threefold.
_LASSO, _LOOSE_LASSO = 0.3, 0.03


def new_network(
    inputs: Inputs, units: tuple[int, int], biases: Floats, rng: np.random.Generator
) -> Network:
    """A network with so many `units` in its two layers, whose outputs are `biases` everywhere."""
    size = len(inputs.rows) + 1
    spread = _SPREAD / math.sqrt(size - doubtful(inputs).sum())
    first = rng.normal(0, spread, (whole_tiles(size, TILE_ROWS), units[0]))
    first[0] = rng.normal(0, _SPREAD, units[0])
    first[1:size][doubtful(inputs)] = 0
    second = rng.normal(0, 1 / math.sqrt(units[0]), units)
    last = np.zeros((units[1], whole_tiles(len(biases), TILE_COLUMNS)))
    last[0, : len(biases)] = biases
    return Network(inputs, *(matrix.astype(np.float32) for matrix in (first, second, last)))


class Examples(Struct):
    """What a loss reads and writes, with one example in each row."""

    outputs: Singles
    targets: Singles
    slopes: Singles


class _Training(Struct):
    network: Network
    layers: Layers
    inputs: Singles  # one example in each row
    targets: Singles
    pool: Integers  # the examples to draw from, with repeats
    batch: Examples
    loss: Plugin
    stream: Words
    slopes: tuple[Singles, Singles]  # of the loss, by the units of the first and second layer
    transposed: tuple[Singles, Singles]  # of the second and the last matrix
    gradients: tuple[Singles, ...]
    means: tuple[Singles, ...]
    squares: tuple[Singles, ...]
    lasso: Floats  # by input
    last_scale: float  # of the outputs, and so of the last matrix's steps
    updates: int = 0


@helper
def _pass_back(
    slopes: Singles, matrix: Singles, transposed: Singles, units: Singles, out: Singles
) -> None:
    """From the slopes after a matrix to those before the ramps that feed it."""
    for row in range(len(matrix)):
        for column in range(matrix.shape[1]):
            transposed[column, row] = matrix[row, column]
    multiply(slopes, transposed, out)
    flat = out.reshape(out.size)
    ramps = units.reshape(units.size)
    quarter = np.float32(0.25)
    for i in range(len(flat)):
        flat[i] *= ramps[i] * ramps[i] / (ramps[i] * ramps[i] + quarter)
    for example in range(len(out)):
        out[example, 0] = 0  # the unit that is always 1


@helper
def _adam_step(work: _Training, layer: int, matrix: Singles, rate: float) -> None:
    size = matrix.size
    weights = matrix.reshape(size)
    gradient = work.gradients[layer].reshape(size)
    mean = work.means[layer].reshape(size)
    square = work.squares[layer].reshape(size)
    step = np.float32(rate * math.sqrt(1 - _MEMORY**work.updates) / (1 - _MOMENTUM**work.updates))
    fresh = np.float32(1 - _MOMENTUM)
    fresh_square = np.float32(1 - _MEMORY)
    tiny = np.float32(1e-12)
    for i in range(size):
        # The tiny terms keep an idle weight's means from sinking to slow, subnormal numbers.
        mean[i] += fresh * (gradient[i] - mean[i]) + tiny * tiny
        square[i] += fresh_square * (gradient[i] * gradient[i] + tiny - square[i])
    for i in range(size):
        weights[i] -= step * mean[i] / np.sqrt(square[i])


@helper
def _shrink(first: Singles, lasso: Floats, rate: float) -> None:
    """Pull each input's weights towards 0 together, so that only a steady gradient keeps any."""
    for k in range(len(lasso)):
        if lasso[k]:
            square = 1e-30
            for unit in range(first.shape[1]):
                square += first[k, unit] * first[k, unit]
            kept = np.float32(max(0.0, 1 - rate * lasso[k] * math.sqrt(first.shape[1] / square)))
            for unit in range(first.shape[1]):
                first[k, unit] *= kept


@kernel
def _descend(work: _Training, updates: int, first_rate: float, last_rate: float) -> None:
    network, layers, batch, inputs = work.network, work.layers, work.batch, work.inputs
    for update in range(updates):
        for i in range(BLOCK):
            example = unsigned(work.pool[below(work.stream, len(work.pool))])
            for k in range(inputs.shape[1]):
                layers.inputs[k, i] = inputs[example, k]
            for k in range(batch.targets.shape[1]):
                batch.targets[i, k] = work.targets[example, k]
        forward(network, layers, BLOCK)
        work.loss(BLOCK)
        _pass_back(batch.slopes, network.last, work.transposed[1], layers.second, work.slopes[1])
        _pass_back(work.slopes[1], network.second, work.transposed[0], layers.first, work.slopes[0])
        multiply(layers.inputs, work.slopes[0], work.gradients[0])
        multiply(layers.first.T, work.slopes[1], work.gradients[1])
        multiply(layers.second.T, batch.slopes, work.gradients[2])
        work.updates += 1
        rate = first_rate + (last_rate - first_rate) * update / updates
        _adam_step(work, 0, network.first, rate)
        _shrink(network.first, work.lasso, rate)
        _adam_step(work, 1, network.second, rate)
        _adam_step(work, 2, network.last, rate * work.last_scale)


class Trainer:
    """Improves a copy of a network on fixed points. Its `targets` and `pool` may be changed."""

    def __init__(
        self,
        network: Network,
        points: Floats,
        targets: Floats,
        loss: Callable[[Examples, int], int],
        output_scale: float,
        pilot: Pilot,
        by_rates: bool = False,
    ) -> None:
        matrices = tuple(matrix.copy() for matrix in network[1:])
        self.network = Network(network.inputs, *matrices)
        self.targets = np.array(targets.T, np.float32, order="C")
        self.pool = np.arange(points.shape[1])
        layers = make_layers(self.network)
        batch = Examples(
            layers.outputs,
            np.zeros((BLOCK, len(targets)), np.float32),
            np.zeros_like(layers.outputs),
        )
        gradients, means, squares = (tuple(map(np.zeros_like, matrices)) for _ in range(3))
        lasso = _LASSO if SCORE in network.inputs.rows and not by_rates else _LOOSE_LASSO
        self._work = _Training(
            self.network,
            layers,
            inputs=input_table(network.inputs, points).T.copy(),
            targets=self.targets,
            pool=self.pool,
            batch=batch,
            loss=Plugin(loss, batch),
            stream=seeds(pilot.key(), 0, 1)[0],
            slopes=(np.zeros_like(layers.first), np.zeros_like(layers.second)),
            transposed=(matrices[1].T.copy(), matrices[2].T.copy()),
            gradients=gradients,
            means=means,
            squares=squares,
            lasso=np.append(0, lasso * doubtful(network.inputs)),
            last_scale=output_scale,
        )

    def descend(self, updates: int, first_rate: float, last_rate: float) -> None:
        _descend(self._work, updates, first_rate, last_rate)
