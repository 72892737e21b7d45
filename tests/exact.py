"""Small chains with exact answers, and the check that the statistical tests share."""

import math

import numpy as np

import arrayrqmc as aq

BD_EXACT = 2.787800417e-4
JUMP_EXACT = 6.191991998e-4
LEVELS = [2, 4, 6, 8, 10]

#: A chain of three states, and its stationary distribution.
P3 = np.array([[0.5, 0.3, 0.2], [0.6, 0.1, 0.3], [0.3, 0.5, 0.2]])
PI3 = np.array([57, 34, 27]) / 118


def walk_step(x, u, params):
    two_down, one_down, one_up = params  # cumulative probabilities; the rest is three up
    return x - 2 if u < two_down else x - 1 if u < one_down else x + 1 if u < one_up else x + 3


def position(x):
    return x


def at_floor(x):
    return x <= 0


def walk(params, threshold=10, start=1, **options):
    """A walk on the integers. All of them share one compiled model."""
    chain = aq.Chain(walk_step, start, params=params)
    return aq.RareEvent(chain, position, threshold, stop=at_floor, **options)


def birth_death(up=0.3, threshold=10, **options):
    return walk((0.0, 1 - up, 1.0), threshold, **options)


def log_ruin(up, threshold, start=1):
    """The log of `ruin`, safe from underflow."""
    slope = math.log((1 - up) / up)
    near = math.expm1(-slope * start) / math.expm1(-slope * threshold)
    return math.log(near) - slope * (threshold - start)


def ruin(up, threshold, start=1):
    """The gambler's ruin: the chance that `birth_death` reaches `threshold` before 0."""
    return math.exp(log_ruin(up, threshold, start))


def jump(**options):
    """Steps of -2, -1, 1 and 3, so that it overshoots levels and jumps over them."""
    return walk((0.2, 0.77, 0.97), **options)


def assert_agrees(estimate, exact, sharpness):
    """The mean is within four standard errors of `exact`, and one is under `sharpness` of it."""
    assert np.all(estimate.stderr < sharpness * np.abs(exact)), f"{estimate} could hide a bias"
    assert np.all(np.abs(estimate.mean - exact) < 4 * estimate.stderr), f"{estimate} != {exact}"


def jump_matrix():
    """The transition matrix of `jump()`, whose rows are 0 where it has ended, and its states."""
    states = np.arange(-1, 13)
    moves = {-2: 0.2, -1: 0.57, 1: 0.2, 3: 0.03}
    return np.array([[moves.get(y - x, 0) * (0 < x < 10) for y in states] for x in states]), states


def jump_visits():
    """The mean number of visits that `jump()` pays to each state, and the states."""
    matrix, states = jump_matrix()
    return np.linalg.solve(np.eye(len(states)) - matrix.T, states == 1), states


def jump_chances():
    """The chance that `jump()` hits from each state, and the states."""
    matrix, states = jump_matrix()
    return np.linalg.solve(np.eye(len(states)) - matrix, states >= 10), states


def jump_time_to_failure():
    """The mean number of steps to the first hit, if `jump()` starts again whenever it stops."""
    visits, states = jump_visits()
    return visits[(states > 0) & (states < 10)].sum() / JUMP_EXACT
