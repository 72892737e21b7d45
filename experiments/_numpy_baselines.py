"""The library's algorithms in plain NumPy, as a careful user would write them."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc


class ShiftedSobol:
    """Sobol' points under a new digital shift at every draw."""

    def __init__(self, n, rng, dimension=1):
        points = qmc.Sobol(dimension, scramble=False).random(n)
        self.cells, self.rng = np.ldexp(points, 50).astype(np.int64), rng

    def draw(self, count):
        shift = self.rng.integers(2**50)
        return ((self.cells[:count, -1] ^ shift) + 0.5) / 2**50


def fixed_effort(start, move, bounds, floor, n, rng):
    """Array-RQMC splitting of chains whose state is one sortable number, dead at `floor`."""
    points, states, probability = ShiftedSobol(n, rng), np.full(n, start), 1.0
    for bound in bounds:
        arrived = []
        while states.size:
            alive, over = states.searchsorted(floor, "right"), states.searchsorted(bound)
            arrived.append(states[over:])
            states = move(states[alive:over], points.draw(over - alive))
            states.sort()
        entrance = np.sort(np.concatenate(arrived))
        probability *= entrance.size / n
        states = entrance[((rng.random() + np.arange(n)) * (entrance.size / n)).astype(np.intp)]
    return probability


def ornstein_uhlenbeck(event, levels, n, rng):
    _, decay, spread = event.chain.params
    return fixed_effort(0.1, lambda x, u: decay * x + spread * ndtri(u), levels, 0.0, n, rng)


def tandem(event, levels, n, rng):
    """A state is packed in an int32 under twice its h2, so that one sort also breaks the ties."""
    rates, top = event.chain.params, event.chain.params.top

    def pack(first, second):
        doubled = top + second + np.minimum(first + second - top, 0)
        return (doubled * 256 + first) * 256 + second

    def move(packed, u):
        first, second = (packed >> 8) & 255, packed & 255
        departure = np.where(second > 0, rates.service2, 0.0)
        choice = u * (departure + rates.arrival + np.where(first > 0, rates.service1, 0.0))
        departs, transfers = choice < departure, choice >= departure + rates.arrival
        arrives = departs == transfers
        return pack(first + arrives - transfers, second + transfers - departs)

    bounds = (np.ceil(2 * levels) * 256**2).astype(np.int32)
    return fixed_effort(np.int32(pack(1, 0)), move, bounds, np.int32(0), n, rng)


def batch_sorted(step, final, start, steps, n, rng):
    """Array-RQMC for two coordinates, with a batch sort. The points are sorted only once."""
    batches = 2 ** (n.bit_length() // 2)
    offsets = np.arange(0, n, n // batches)[:, None]

    def batch_order(first, second):
        order = first.argsort()
        within = second[order].reshape(batches, -1).argsort(axis=1)
        return order[(within + offsets).ravel()]

    points = ShiftedSobol(n, rng, dimension=3)
    points.cells = points.cells[batch_order(points.cells[:, 0], points.cells[:, 1])]
    points.cells = points.cells[:, 2:].copy()

    def replicate():
        x = tuple(np.full(n, value) for value in start)
        for done in range(steps):
            if done:
                order = batch_order(*x)
                x = x[0][order], x[1][order]
            x = step(x, points.draw(n))
        return final(x).mean()

    return replicate
