"""The stationary distribution, and the matrices that it refuses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from stationary_cases import P3, geometric, queue, walk

from arrayrqmc import theory


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize(
    ("matrix", "weights"),
    [
        (P3, [57, 34, 27]),
        (queue(5, 0.5), [32, 48, 24, 12, 6, 3]),
        ([[1]], [1]),
        ([[0, 1], [1, 0]], [1, 1]),
        ([[0.5, 0.5], [1e-200, 1]], [2e-200, 1]),
    ],
)
def test_small_chains(form, matrix, weights):
    law = theory.stationary_distribution(form(np.array(matrix)))
    assert_allclose(law, np.divide(weights, sum(weights)), rtol=1e-14)


@pytest.mark.parametrize(("size", "up"), [(100, 0.01), (100, 0.99), (100_000, 0.3), (5000, 0.7)])
def test_tiny_probabilities_are_as_accurate_as_large_ones(size, up):
    law = theory.stationary_distribution(walk(size, up))
    assert_allclose(law, geometric(size, up), rtol=1e-10, atol=1e-300)


def test_a_grid():
    side = sparse.eye_array(60)
    grid = (sparse.kron(walk(60, 0.1), side) + sparse.kron(side, walk(60, 0.8))) / 2
    exact = np.kron(geometric(60, 0.1), geometric(60, 0.8))
    assert_allclose(theory.stationary_distribution(grid), exact, rtol=1e-11)


@pytest.mark.parametrize("hub", [0, 1])
@pytest.mark.parametrize("reach", [8, 900])
def test_an_irreversible_chain_is_in_balance(reach, hub):
    rng, size = np.random.default_rng(1), 900
    rates = np.roll(np.eye(size), 1, axis=1)
    for _ in range(6):
        ends = (np.arange(size) + rng.integers(-reach, reach, size)) % size
        rates[np.arange(size), ends] += rng.random(size)
    rates[:, 7] += hub
    matrix = rates / rates.sum(axis=1, keepdims=True)
    law = theory.stationary_distribution(matrix)
    assert_allclose(law @ matrix, law, rtol=1e-12)


def test_two_wells_too_deep_to_compare():
    matrix = sparse.vstack([walk(2000, 0.1)[:1000], walk(2000, 0.9)[1000:]])
    with pytest.raises(FloatingPointError, match="float64"):
        theory.stationary_distribution(matrix)


@pytest.mark.parametrize(
    "solver",
    [
        theory.stationary_distribution,
        theory.Design,
        theory.l_optimal_design,
        theory.d_optimal_design,
        theory.search_design,
    ],
)
@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0.5, 0.5], [0.5, 0.4]], "row 1 of matrix sums to 0.9"),
        ([[0.5, 0.5], [1.5, -0.5]], "row 1 of matrix has -0.5"),
        ([[np.nan, 1], [0.5, 0.5]], "row 0 of matrix has nan"),
        ([[1, 0], [0.5, 0.5]], "reducible: state 1 cannot be reached"),
        ([[0.5, 0.5], [0, 1]], "reducible: .* from state 1"),
    ],
)
def test_bad_matrices(solver, matrix, message):
    with pytest.raises(ValueError, match=message):
        solver(matrix)
