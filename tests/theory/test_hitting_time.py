import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from arrayrqmc.theory import hitting_probability, hitting_time, ideal_importance


def reflected_walk(top):
    """Up with probability 1/4, else down; 0 always moves to 1."""
    up = np.r_[1.0, np.full(top - 1, 0.25)]
    return sparse.diags_array([np.r_[1 - up[1:], 1], up], offsets=[-1, 1])


@pytest.mark.parametrize("top", [2, 10, 620])
def test_times_are_accurate_however_long(top):
    climbs = [1]  # the mean steps from each state to the next one up, in whole numbers
    for _ in range(top - 1):
        climbs.append(4 + 3 * climbs[-1])
    exact = [float(sum(climbs[state:])) for state in range(top + 1)]
    assert_allclose(hitting_time(reflected_walk(top), [top]), exact, rtol=1e-12)


def test_durations_agree_with_a_plain_solve():
    rng = np.random.default_rng(0)
    matrix, duration = rng.dirichlet(np.ones(8), size=8), rng.random(8)
    exact = np.linalg.solve(np.eye(6) - matrix[:6, :6], duration[:6])
    assert_allclose(hitting_time(matrix, [6, 7], duration=duration), [*exact, 0, 0], rtol=1e-12)


def test_a_tiny_duration_keeps_its_accuracy_beside_a_large_one():
    matrix = [[0, 1, 0], [0, 0.5, 0.5], [0, 0, 1]]
    assert_allclose(hitting_time(matrix, [2], duration=[1, 1e-300, 7]), [1, 2e-300, 0], rtol=1e-14)


def test_any_chance_of_never_arriving_makes_the_time_infinite():
    matrix = [[1, 0, 0, 0], [1e-200, 0, 0, 1], [0, 0, 0.5, 0.5], [1, 0, 0, 0]]
    assert_array_equal(hitting_time(matrix, [3]), [math.inf, math.inf, 2, 0])
    assert_array_equal(hitting_time(matrix, []), math.inf)


@pytest.mark.parametrize("duration", [-1, math.nan, math.inf, [1, 2]])
def test_bad_durations(duration):
    with pytest.raises(ValueError, match="duration"):
        hitting_time(reflected_walk(2), [2], duration=duration)


def test_the_ideal_importance_is_positive_at_a_start_that_also_stops():
    top, matrix = 620, reflected_walk(620)
    exact = [(3 ** max(state, 1) - 1) / (3**top - 1) for state in range(top + 1)]
    assert exact[0] < 1e-295
    assert_allclose(ideal_importance(matrix, [top], [0]), exact, rtol=1e-12)
    assert hitting_probability(matrix, [top], [0])[0] == 0
