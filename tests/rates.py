"""Continuous-time chains with exact answers. Those of one function share a compiled model."""

import numpy as np
from exact import position
from scipy.linalg import expm

import arrayrqmc as aq


def births_and_deaths(x, params):
    birth, death, burst = params
    return death * x, birth, burst


def population(birth=1.0, death=1.0, burst=0.0, start=0):
    """A burst adds three."""
    return aq.Chain.from_rates([-1, 1, 3], births_and_deaths, start, (birth, death, burst))


def generator(chain, size):
    """The rate matrix on 0, ..., size - 1. The last state takes all beyond it, and never leaves."""
    matrix = np.zeros((size, size))
    for x in range(size - 1):
        for (change,), rate in zip(chain.changes, chain.rates(x, chain.params), strict=True):
            matrix[x, min(max(x + int(change), 0), size - 1)] += rate
    return matrix - np.diag(matrix.sum(axis=1))


def overflow(threshold=6, deadline=2.0, **options):
    chain = population(**options)
    exact = expm(deadline * generator(chain, threshold + 1))[chain.start, -1]
    return aq.RareEvent(chain, position, threshold, deadline=deadline), exact


def is_empty(x):
    return x == 0


def excursion(threshold=6, **options):
    """From one individual, with no clock: the event, its probability and its time to failure."""
    chain = population(start=1, **options)
    matrix = generator(chain, threshold + 1)
    chance, time = np.linalg.solve(
        -matrix[1:-1, 1:-1], np.c_[matrix[1:-1, -1], np.ones(threshold - 1)]
    )[0]
    return aq.RareEvent(chain, position, threshold, stop=is_empty), chance, time / chance
