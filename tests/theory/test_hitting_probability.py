from fractions import Fraction

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from arrayrqmc.theory import hitting_probability

FAIR_GAME = [[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 0, 1]]


def chain_of(states, rates):
    """The jump chain in which ``rates(*state)`` lists (next state, rate); others are dropped."""
    index = {state: i for i, state in enumerate(states)}
    matrix = sparse.dok_array((len(states), len(states)))
    for state, i in index.items():
        moves = [(index[end], rate) for end, rate in rates(*state) if end in index]
        for j, rate in moves:
            matrix[i, j] += rate / sum(rate for _, rate in moves)
    return matrix


def birth_death(up):
    """The walk on 0..len(up) + 1 that rises from i with probability up[i - 1]."""
    up = np.asarray(up)
    ends = np.r_[1.0, np.zeros(up.size), 1.0]
    return sparse.diags_array([np.r_[1 - up, 0], ends, np.r_[0, up]], offsets=[-1, 0, 1])


def ruin_formula(up):
    """Probabilities that `birth_death` ends at the top, in rational arithmetic."""
    odds, sums = Fraction(1), [Fraction(0), Fraction(1)]
    for p in map(Fraction, up):
        odds *= (1 - p) / p
        sums.append(sums[-1] + odds)
    return [float(total / sums[-1]) for total in sums]


@pytest.mark.parametrize(
    ("jumps", "exact"),
    [
        ({1: 0.3, -1: 0.7}, 2.787800417e-4),
        ({1: 0.2, 3: 0.03, -1: 0.57, -2: 0.2}, 6.191991998e-4),
    ],
)
def test_walks_from_one_to_ten(jumps, exact):
    matrix = np.zeros((11, 11))
    for x in range(11):
        for jump, chance in jumps.items():
            matrix[x, np.clip(x + jump, 0, 10)] += chance
    assert_allclose(hitting_probability(matrix, [10], [0])[1], exact, rtol=1e-9)


def tandem_with(arrival, service1, service2):
    return lambda x, y: [((x + 1, y), arrival), ((x - 1, y + 1), service1), ((x, y - 1), service2)]


@pytest.mark.parametrize(("level", "exact"), [(25, 4.042996e-15), (50, 3.801225e-31)])
def test_total_population_of_a_tandem_queue(level, exact):
    states = [(x, y) for x in range(level + 1) for y in range(level + 1 - x)]
    matrix = chain_of(states, tandem_with(1, 4.5, 4.5))
    found = hitting_probability(matrix, [x + y == level for x, y in states], [0])
    assert_allclose(found[states.index((1, 0))], exact, rtol=2e-7)


@pytest.mark.parametrize(("capacity", "exact"), [(8, 5.602364e-6), (14, 1.138931e-9)])
def test_tandem_queue_with_lost_arrivals(capacity, exact):
    states = list(np.ndindex(capacity + 1, capacity + 1))
    second = np.array(states)[:, 1]
    matrix = chain_of(states, tandem_with(3, 2, 6))
    found = hitting_probability(matrix, second == capacity, second == 0)
    assert_allclose(found[states.index((0, 1))], exact, rtol=5e-7)


def test_relative_accuracy_near_the_bottom_of_float64():
    up = [0.25] * 628
    exact = ruin_formula(up)
    assert 1e-301 < exact[1] < 1e-299
    assert_allclose(hitting_probability(birth_death(up), [-1], [0]), exact, rtol=1e-13)


def test_a_deep_well_costs_no_accuracy():
    # Escape takes some 1e95 steps, so I - Q is singular to working precision.
    up = [0.75] * 200 + [0.25] * 210
    assert_allclose(hitting_probability(birth_death(up), [-1], [0]), ruin_formula(up), rtol=1e-13)


def test_a_well_too_deep_for_float64_is_refused():
    with pytest.raises(FloatingPointError, match="too small for float64"):
        hitting_probability(birth_death([0.75] * 800 + [0.25] * 800), [-1], [0])


def test_badly_scaled_dense_chain_against_high_precision():
    rng = np.random.default_rng(1)
    rates = 10 ** rng.uniform(-40, 0, (14, 14))
    rates[:, 0] *= 1e-30
    rates[:, -1] *= 1e-200
    matrix = rates / rates.sum(axis=1, keepdims=True)
    with mpmath.workdps(300):
        generator = mpmath.diag([mpmath.fsum(row) for row in rates]) - mpmath.matrix(rates)
        exact = mpmath.lu_solve(generator[1:13, 1:13], rates[1:13, -1].tolist())
    found = hitting_probability(matrix, [13], [0])
    assert_allclose(found[1:13], [float(value) for value in exact], rtol=1e-13)


def test_closed_classes_and_paths_through_stop_do_not_count():
    matrix = np.zeros((6, 6))
    matrix[0, [1, 3, 5]] = 0.25, 0.25, 0.5
    matrix[[1, 2, 3, 4, 5], [2, 1, 5, 3, 0]] = 1
    assert_array_equal(hitting_probability(matrix, [5], [3]), [0.5, 0, 0, 0, 0, 1])


def test_a_stored_zero_is_not_a_way_out():
    matrix = sparse.csr_array(([1.0, 0.0, 1.0], [0, 1, 1], [0, 2, 3]))
    assert_array_equal(hitting_probability(matrix, [1], []), [0, 1])
    assert matrix.nnz == 3  # The caller's matrix is left as it was.


def test_target_wins_over_stop():
    assert_allclose(hitting_probability(FAIR_GAME, [3], [0, 3]), [0, 1 / 3, 2 / 3, 1])


def test_empty_sets():
    assert_array_equal(hitting_probability(FAIR_GAME, [], [0]), [0, 0, 0, 0])
    assert_array_equal(hitting_probability(FAIR_GAME, [0, 3], []), [1, 1, 1, 1])


@pytest.mark.parametrize("form", [np.array, sparse.csc_matrix, sparse.coo_array, sparse.lil_array])
def test_matrix_formats_and_masks(form):
    found = hitting_probability(form(FAIR_GAME), np.arange(4) == 3, [True, False, False, False])
    assert_allclose(found, [0, 1 / 3, 2 / 3, 1])


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0.5, 0.5]], r"square.*\(1, 2\)"),
        ([[1, 0], [0.5, 0.499999]], "row 1 of matrix sums to 0.99999"),
        ([[1, 0], [0, 0]], "row 1 of matrix sums to 0.0"),
        ([[1, 0], [np.inf, 0]], "row 1 of matrix sums to inf"),
        ([[0, 0], [-0.5, 1.5]], "row 1 of matrix has -0.5 in column 0"),
        ([[1, np.nan], [0, 1]], "row 0 of matrix has nan in column 1"),
        ([[1, 1j], [0, 1]], "real numbers"),
    ],
)
def test_bad_matrices(form, matrix, message):
    with pytest.raises(ValueError, match=message):
        hitting_probability(form(matrix), [0], [])


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ([True, False], r"as a mask must have shape \(4,\)"),
        ([4], "names state 4"),
        ([-5], "names state -5"),
        ([1.0], "must be a boolean mask or"),
        ([[1, 2]], "must be a boolean mask or"),
    ],
)
def test_bad_sets(states, message):
    with pytest.raises(ValueError, match=f"target {message}"):
        hitting_probability(FAIR_GAME, states, [0])
    with pytest.raises(ValueError, match=f"stop {message}"):
        hitting_probability(FAIR_GAME, [3], states)
