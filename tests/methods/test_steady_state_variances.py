"""Simulated covariances of branching, against Melas's formula with and without its remainder."""

import numpy as np
import pytest
from exact import P3
from scipy.special import digamma, polygamma

import arrayrqmc as aq
from arrayrqmc import theory
from arrayrqmc.models import finite_queue


def simulate(problem, method, n, replications):
    return aq.estimate(
        problem, method, sampler="mc", n=n, replications=replications, rng=1, workers=1
    )


@pytest.mark.parametrize(
    ("scoring", "density", "telling"),
    [
        ("after", [1, 2.5, 4], True),
        ("arrival", [1, 2.5, 4], False),  # Its remainder is under 1%, so the next case tells.
        ("arrival", [1, 0.05, 1], True),
    ],
)
def test_the_covariance_of_three_states_has_the_remainder(scoring, density, telling):
    problem, count = aq.SteadyState(aq.Chain.from_matrix(P3), None), 6000
    estimate = simulate(problem, aq.Branching(np.array(density), scoring), 1000, count)
    found = estimate.covariance * estimate.steps / count

    design = theory.Design(P3, density)
    true, formula = design.covariance(scoring=scoring), design.covariance(remainder=False)
    stderr = np.sqrt((np.outer(true.diagonal(), true.diagonal()) + true**2) / count)
    assert np.all(np.abs(found - true) < 4 * stderr)
    if telling:
        assert np.any(np.abs(true - formula) > 8 * stderr)
        assert np.any(np.abs(found - formula) > 4 * stderr)


@pytest.mark.parametrize(
    ("load", "guide", "true", "wrong"),
    [
        (1 / 2, "melas", 0.8658, 2.0833),
        (1 / 3, "melas", 1.0539, 4.0389),
        (1 / 4, "melas", 1.2722, 6.8225),
        (1 / 2, "searched", 1.925, 1.0),
    ],
)
def test_the_queues_efficiency_is_the_true_one(load, guide, true, wrong):
    problem, count = finite_queue(load=load), 500
    estimate = simulate(problem, aq.Branching(problem.guides[guide]), 2000, count)
    found = estimate.covariance[1:, 1:] * estimate.steps / count
    crude = theory.Design(problem.chain.matrix).covariance()[1:, 1:]

    # The logarithm of a Wishart determinant is a sum of logarithms of chi-squares.
    halves = (count - 1 - np.arange(5)) / 2
    bias = np.mean(digamma(halves) - np.log(halves[0]))
    stderr = np.sqrt(polygamma(1, halves).sum()) / 5
    gain = np.log(np.linalg.det(crude) / np.linalg.det(found)) / 5 + bias
    assert abs(gain - np.log(true)) < 4 * stderr < abs(np.log(wrong / true)) / 4
