"""Melas's covariances and optimal designs, with the remainder that he leaves out."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stationary_cases import P3, P3_DENSITY, geometric, queue, walk

from arrayrqmc.theory import (
    Design,
    d_optimal_design,
    l_optimal_design,
    search_design,
    stationary_distribution,
)

SINGULAR = [[0, 1, 0], [0, 0, 1], [0.5, 0.5, 0]]
QUEUE = queue(5, 0.5)


def assert_printed(found, printed):
    assert_allclose(found, printed, rtol=0, atol=5.1e-7)


def upper(matrix):
    return matrix[-2:, -2:][np.triu_indices(2)]


def test_shares_and_density_fix_each_other():
    design = Design(P3, P3_DENSITY)
    assert_allclose(design.shares, np.array([57, 85, 108]) / 250)
    assert_allclose(design.steps_per_cycle(), 4.38596, rtol=2e-6)
    assert_allclose(Design(P3, shares=[57, 85, 108]).density, P3_DENSITY * 118 / 250)
    assert_allclose(Design(P3).shares, stationary_distribution(P3))


def test_the_covariances_of_three_states():
    design = Design(P3, P3_DENSITY)
    visits = np.linalg.inv(np.eye(2) - P3[1:, 1:])
    assert_allclose(design.ratio_covariance(), visits.T @ design.transition_covariance() @ visits)
    assert_printed(upper(design.ratio_covariance()), [0.507623, 0.305552, 0.524053])
    assert_printed(upper(design.covariance(remainder=False)), [0.175401, -0.011245, 0.230412])
    assert_printed(upper(design.covariance(scoring="after")), [0.210530, -0.006568, 0.237864])
    assert_printed(upper(design.covariance()), [0.176730, -0.011854, 0.230764])


@pytest.mark.parametrize("scoring", ["arrival", "after"])
def test_functionals_are_linear_in_the_distribution(scoring):
    design, values = Design(P3, P3_DENSITY, start=2), np.array([[1, 7], [-2, 0], [5, 3]])
    whole = design.covariance(scoring=scoring)
    assert_allclose(design.covariance(values, scoring=scoring), values.T @ whole @ values)
    assert_allclose(design.efficiency(values, scoring=scoring), design.efficiency(scoring=scoring))


def test_the_variance_does_not_mind_a_rare_first_state():
    rising, falling = Design(walk(80, 0.8)), Design(walk(80, 0.2))
    values = np.eye(80)[:, [0, 40, 79]]
    assert_allclose(rising.covariance(values[::-1]), falling.covariance(values), rtol=1e-9)


@pytest.mark.parametrize(
    ("places", "load", "formula", "true", "last"),
    [
        (5, 1 / 2, 2.0833, 0.8658, 2.37),
        (5, 1 / 3, 4.0389, 1.0539, 5.58),
        (5, 1 / 4, 6.8225, 1.2722, 11.1),
        (10, 1 / 2, 6.0296, 1.8305, 16.2),
        (10, 1 / 3, 31.566, 5.2061, 276),
        (10, 1 / 4, 109.23, 11.557, 2343),
    ],
)
def test_table_1(places, load, formula, true, last):
    design = d_optimal_design(queue(places, load), start=1)
    assert_allclose(design.efficiency(remainder=False), formula, rtol=5e-5)
    assert_allclose(design.efficiency(), true, rtol=5e-5)
    assert_allclose(design.efficiency(np.eye(places + 1)[-1]), last, rtol=3e-3)


def test_the_determinant_of_the_queues_b():
    design, law = Design(QUEUE, [1, 2, 3, 4, 5, 6]), stationary_distribution(QUEUE)
    exact = np.prod((law**2 / design.shares)[1:]) * (2 / 9) ** 5
    assert_allclose(np.linalg.det(design.transition_covariance()), exact)


@pytest.mark.parametrize(("places", "load"), [(5, 0.5), (199, 0.1)])
def test_the_queues_d_optimal_design_is_even_however_ill_conditioned(places, load):
    matrix = queue(places, load)
    design, law = d_optimal_design(matrix), stationary_distribution(matrix)
    assert_allclose(design.shares, [0] + [1 / places] * places, rtol=1e-5)
    assert_allclose(design.efficiency(remainder=False), np.exp(-np.log(law[1:]).mean()) / places)


@pytest.mark.parametrize("algorithm", ["fixed-point", "vertex"])
def test_the_d_optimal_design_of_three_states(algorithm):
    design = d_optimal_design(P3, algorithm=algorithm)
    assert_allclose(design.shares, [0.491361, 0.271501, 0.237138], atol=1.5e-6)
    assert_allclose(np.linalg.det(design.transition_covariance()), 0.02845302, atol=5e-9)


def test_the_fixed_point_takes_21_iterations_on_the_queue(monkeypatch):
    monkeypatch.setattr("arrayrqmc.theory._optimal._MOST_ITERATIONS", 1 + 21)
    d_optimal_design(QUEUE)
    with pytest.raises(RuntimeError, match="raise tolerance"):
        d_optimal_design(QUEUE, algorithm="vertex")


def test_the_l_optimal_design_of_three_states():
    design = l_optimal_design(P3, [0, 0, 1])
    assert_printed(design.shares, [0.463263, 0.321975, 0.214762])
    assert_printed(design.covariance([0, 0, 1], remainder=False), [[0.170303]])


@pytest.mark.parametrize("weights", [[1, 0, 9], [[2, 1, 0], [1, 1, 0], [0, 0, 0]]])
def test_no_nearby_design_has_a_smaller_weighted_trace(weights):
    square = np.diag(weights) if np.ndim(weights) == 1 else np.array(weights)
    best = l_optimal_design(P3, weights=weights).density
    traces = [
        np.trace(square @ Design(P3, best * nudge).covariance(remainder=False))
        for nudge in [1, *(1 + 1e-3 * np.eye(3)), *(1 - 1e-3 * np.eye(3))]
    ]
    assert np.argmin(traces) == 0


def test_the_l_optimal_design_of_a_long_walk():
    # The step from x adds noise in proportion to the mean time to climb back from x to x + 1.
    size, up = 100_000, 0.499
    design = l_optimal_design(walk(size, up), np.arange(size) == size - 1)
    law = geometric(size, up)
    climbs = np.cumsum(law)[:-1] / law[:-1]
    expected = (climbs[:-1] + climbs[1:]) * law[1:-1]
    assert_allclose(design.shares[1:-1] / design.shares[1], expected / expected[0], rtol=1e-6)


def test_the_search_beats_the_papers_design():
    assert_allclose(Design(QUEUE, [0, 1, 4, 4, 16, 16], start=1).efficiency(), 1.907, atol=5e-4)
    assert search_design(QUEUE, start=1).efficiency() > 1.92


@pytest.mark.parametrize("scoring", ["arrival", "after"])
@pytest.mark.parametrize("weights", [None, [1]])
def test_the_search_is_as_good_as_trying_every_whole_ratio(scoring, weights):
    matrix, last = walk(3, 0.1), [0, 0, 1]
    found = search_design(matrix, last, weights=weights, scoring=scoring)
    ratios = itertools.product(range(3, 10), range(1, 4))
    tried = [Design(matrix, [1, a, a * b]).efficiency(last, scoring=scoring) for a, b in ratios]
    assert found.efficiency(last, scoring=scoring) >= max(tried) * (1 - 1e-6)


@pytest.mark.parametrize("trials", [1, 50])
def test_the_search_is_never_worse_than_no_branching(trials):
    assert search_design(P3, trials=trials).efficiency() >= 1 - 1e-12


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Design(P3, [1, -1, 1]), "density is -1.0 in state 1"),
        (lambda: Design(P3, [1, 1, np.nan]), "density is nan in state 2"),
        (lambda: Design(P3, [1, np.inf, 1]), "density is inf in state 1"),
        (lambda: Design(P3, [1, 0, 1]), "0 in state 1"),
        (lambda: Design(P3, shares=[1, 1, 0]), "0 in state 2"),
        (lambda: Design(P3, [1, 1]), "one value a state"),
        (lambda: Design(P3, [1, 1, 1], shares=[1, 1, 1]), "not both"),
        (lambda: Design(P3, start=3), "start is state 3"),
        (lambda: d_optimal_design(QUEUE, start=0).covariance(), "0 in state 0"),
        (lambda: d_optimal_design(QUEUE, start=2).steps_per_cycle(), "0 in state 0"),
        (lambda: d_optimal_design(SINGULAR), "B is singular.* state 2"),
        (lambda: Design(SINGULAR).efficiency(), "B is singular.* state 2"),
        (lambda: search_design(SINGULAR), "B is singular.* state 2"),
        (lambda: Design(P3).efficiency([[0, 1], [1, 1], [2, 1]]), "column 1 of values"),
        (lambda: Design(P3).covariance([0, np.nan, 1]), "state 1"),
        (lambda: Design(P3).covariance([0, 1]), "one row a state"),
        (lambda: Design(P3).covariance(scoring="before"), "scoring must"),
        (lambda: Design(walk(5000, 0.5)).covariance(), "Choose a few functionals"),
        (lambda: l_optimal_design(P3, [2, 2, 2]), "without error"),
        (lambda: l_optimal_design(P3, weights=[1, -1, 1]), "semi-definite"),
        (lambda: d_optimal_design(walk(400, 0.01)), "below 1e-300"),
        (lambda: d_optimal_design(P3, algorithm="newton"), "algorithm must"),
        (lambda: search_design(P3, trials=0), "trials must"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
