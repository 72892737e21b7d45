"""Steady-state means, against exact values."""

import numpy as np
import pytest
from exact import P3, PI3, assert_agrees
from scipy import sparse

import arrayrqmc as aq

BETA = [1, 2.5, 4]
QUEUE = np.array([[0, 3, 0, 0], [2, 0, 1, 0], [0, 2, 0, 1], [0, 0, 2, 1]]) / 3
PI_QUEUE = np.array([8, 12, 6, 3]) / 29
METHODS = [
    aq.Crude(),
    aq.Branching(BETA),
    aq.Branching(BETA, "after"),
    aq.WeightWindow([1, 0.3, 9]),
]


@pytest.mark.parametrize("sampler", ["mc", "array-rqmc"])
@pytest.mark.parametrize("method", METHODS)
def test_the_pooled_ratio_is_right_with_one_cycle_a_replication(method, sampler):
    """The mean of each replication's own ratio would be some 20% off."""
    problem = aq.SteadyState(aq.Chain.from_matrix(P3))
    result = aq.estimate(problem, method, sampler=sampler, n=1, replications=40_000, rng=1)
    assert_agrees(result, PI3, 0.015)
    assert result.values.mean(axis=0) == pytest.approx(result.mean)
    assert result.covariance == pytest.approx(np.cov(result.values.T))


@pytest.mark.parametrize("scoring", ["arrival", "after"])
@pytest.mark.parametrize("value", [None, lambda x: (x == 0, x * x)])
def test_a_density_of_zero_credits_the_known_step_in_time_averages(scoring, value):
    times = np.array([3.0, 0.5, 1.0, 2.0])
    chain = aq.Chain.from_matrix(sparse.csr_matrix(QUEUE), start=1, duration=times)
    method = aq.Branching([0, 1, 2.5, 4], scoring)
    result = aq.estimate(aq.SteadyState(chain, value), method, n=64, replications=400, rng=2)
    shares = PI_QUEUE * times / (PI_QUEUE @ times)
    assert_agrees(
        result, np.array([shares[0], shares @ np.arange(4) ** 2]) if value else shares, 0.005
    )


def reflected(x, u):
    return max(0, x[0] + 1 if u > 0.7 else x[0] - 1), x[0]


@pytest.mark.parametrize(
    "method",
    [aq.Crude(), aq.Branching(lambda x: 2.0 ** min(x[0], 4), "after"), aq.Branching("auto")],
)
@pytest.mark.long
def test_states_that_regenerate_may_differ_in_value(method):
    """The state holds the position before the step too, which the future does not depend on."""
    problem = aq.SteadyState(aq.Chain(reflected, (0, 0)), lambda x: x[1], lambda x: x[0] == 0)
    assert_agrees(aq.estimate(problem, method, n=1024, replications=200, rng=3), 0.75, 0.01)


@pytest.mark.parametrize(
    ("start", "vectorized"), [([0, 0], False), ((0, 0), False), ((0, 0), True)]
)
def test_the_default_cycle_ends_at_the_start(start, vectorized):
    def step(x, u):
        return np.maximum(0, x[0] + 2 * (u > 0.7) - 1), x[0]

    problem = aq.SteadyState(aq.Chain(step, start, vectorized=vectorized), lambda x: x[0])
    assert_agrees(aq.estimate(problem, n=1024, rng=4), 0.75, 0.02)


@pytest.mark.long
def test_a_learned_density_finds_a_far_tail():
    def wait(w, u):
        return max(0.0, w + aq.expon_ppf(u[0]) - aq.expon_ppf(1 - u[1]) / 0.5)

    problem = aq.SteadyState(aq.Chain(wait, 0.0, uniforms=2), lambda w: w >= 40)
    result = aq.estimate(problem, aq.Branching("auto"), rng=5)
    assert_agrees(result, 0.5 * np.exp(-20), 0.04)
    assert np.log(result.importance(30.0) / result.importance(10.0)) == pytest.approx(10, abs=1.5)


@pytest.mark.long
def test_a_learned_density_reaches_every_state_of_a_finite_chain():
    size = 40
    matrix = sparse.diags([0.8, 0.2], [-1, 1], shape=(size, size)).tolil()
    matrix[0, 0], matrix[-1, -1] = 0.8, 0.2
    result = aq.estimate(aq.SteadyState(aq.Chain.from_matrix(matrix)), aq.Branching("auto"), rng=6)
    assert_agrees(result, 0.75 * 0.25 ** np.arange(size), 0.05)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: aq.Chain.from_matrix([[0.5, 0.5], [0.5, 0.4]]), "row 1"),
        (lambda: aq.Chain.from_matrix([[1.5, -0.5], [0.5, 0.5]]), "row 0"),
        (lambda: aq.Chain.from_matrix([[1, 0], [np.nan, 0.5]]), "row 1"),
        (lambda: aq.Chain.from_matrix(P3, start=3), "from 0 to 2"),
        (lambda: aq.SteadyState(aq.Chain.from_matrix([[0.5, 0.5], [0, 1]])), "state"),
        (lambda: aq.SteadyState(aq.Chain(reflected, lambda u: (0, 0)), sum), "regenerates"),
    ],
)
def test_a_bad_chain_is_refused(make, message):
    with pytest.raises(ValueError, match=f"(?i){message}"):
        make()


@pytest.mark.parametrize("density", [[1, -1, 1], [1, np.nan, 1], [1, 0, 1], lambda x: abs(x - 1)])
def test_a_bad_density_names_its_state(density):
    with pytest.raises(ValueError, match=r"(at|in) state 1\b"):
        aq.estimate(aq.SteadyState(aq.Chain.from_matrix(P3)), aq.Branching(density))


def test_a_chain_that_never_regenerates_names_a_state():
    with pytest.raises(aq.SimulationError, match="at state 1000;"):
        aq.estimate(
            aq.SteadyState(aq.Chain(lambda x, u: x + 1, 0), abs), limits=aq.Limits(path=1000)
        )


def test_a_functional_that_was_never_seen_is_reported():
    problem = aq.SteadyState(aq.Chain(reflected, (0, 0)), lambda x: (x[0], x[0] > 99))
    with pytest.warns(aq.ReliabilityWarning, match="gave 0 for functional 1"):
        aq.estimate(problem, n=256, rng=7)
