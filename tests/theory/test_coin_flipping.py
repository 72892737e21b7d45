import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from arrayrqmc.theory import best_levels, best_offspring, coin_flipping_variance
from arrayrqmc.theory._coin_flipping import BEST_PROBABILITY

CHANCES = np.array([0.3, 0.1, 0.5])


def test_fixed_effort():
    assert_allclose(coin_flipping_variance([0.1] * 10, 100), 1.36736, atol=5e-6)
    assert_allclose(coin_flipping_variance([0.5, 0.2], [10, 40]), 1.1 * 1.1 - 1)
    assert_allclose(coin_flipping_variance([0.5], 1e30), 1e-30)


def test_critical_fixed_splitting():
    assert_allclose(coin_flipping_variance([0.1] * 10, 100, factor=10), 10 * 9 / 100)


def test_a_fractional_factor_adds_the_noise_of_its_rounding():
    # With sure coins the estimate is 2 / 2.5 or 3 / 2.5, evenly.
    assert_allclose(coin_flipping_variance([1, 1], 1, factor=2.5), 0.2**2)


def test_the_best_stage_probability():
    odds = 1 / BEST_PROBABILITY - 1
    found = [odds, BEST_PROBABILITY, odds / math.log1p(odds) ** 2]
    assert_allclose(found, [3.921554, 0.203188, 1.544139], atol=5e-7)


@pytest.mark.parametrize("probability", [1, 0.5, 0.1, 0.02, 1e-3, 1e-9, 1e-40, 1e-300])
def test_no_count_of_levels_beats_the_best(probability):
    def cost(stages):
        return stages * coin_flipping_variance([probability ** (1 / stages)] * stages, 1e200)

    assert best_levels(probability) == min(range(2 if probability < 1e-100 else 1, 500), key=cost)


def test_the_best_offspring():
    n, factors, variance = best_offspring(CHANCES, budget=1000)
    assert_allclose([*factors, 1000 * variance], [6.546537, 3.333333, 30.553535], atol=5e-7)
    assert_allclose(np.cumprod([n, *(CHANCES[:-1] * factors)]).sum(), 1000)


def test_equal_stages_are_best_split_critically():
    n, factors, variance = best_offspring([0.25] * 4, budget=400)
    assert_allclose([n, *factors], [100, 4, 4, 4])
    assert_allclose(variance, coin_flipping_variance([0.25] * 4, n, factor=factors))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: coin_flipping_variance([], 10), "probabilities must"),
        (lambda: coin_flipping_variance([0.5, 0], 10), "probabilities must"),
        (lambda: coin_flipping_variance([math.nan], 10), "probabilities must"),
        (lambda: coin_flipping_variance(CHANCES, 0), "n must be positive"),
        (lambda: coin_flipping_variance(CHANCES, [1, 2]), "one for each stage"),
        (lambda: coin_flipping_variance(CHANCES, [1, 2, 3], factor=2), "n must be one number"),
        (lambda: coin_flipping_variance(CHANCES, 10, factor=[2, 2, 2]), "one for each level"),
        (lambda: best_levels(0), "probability must"),
        (lambda: best_offspring([0.5, 1], 10), "remove its level"),
        (lambda: best_offspring(CHANCES, 0), "budget must"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
