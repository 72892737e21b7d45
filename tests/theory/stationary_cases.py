"""Irreducible chains whose stationary distributions are known."""

import numpy as np
from scipy import sparse

P3 = np.array([[0.5, 0.3, 0.2], [0.6, 0.1, 0.3], [0.3, 0.5, 0.2]])
P3_DENSITY = np.array([1, 2.5, 4])


def walk(size, up):
    """A walk that stays put at its ends. Its law is geometric, with ratio up / (1 - up)."""
    stay = np.zeros(size)
    stay[[0, -1]] = 1 - up, up
    diagonals = [np.full(size - 1, 1 - up), stay, np.full(size - 1, up)]
    return sparse.diags_array(diagonals, offsets=[-1, 0, 1]).tocsr()


def geometric(size, up):
    logs = np.arange(size) * np.log(up / (1 - up))
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def queue(places, load):
    matrix = walk(places + 1, load / (1 + load)).toarray()
    matrix[0, :2] = 0, 1
    return matrix
