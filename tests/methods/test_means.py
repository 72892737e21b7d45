"""`LevelFree` for expectations and steady states: no bias, and an answer where `Crude` has none."""

import dataclasses
import math

import means
import numpy as np
import pytest
from exact import P3, PI3, assert_agrees, jump, position
from made_up import bad_law, made_up
from scipy.stats import norm

import arrayrqmc as aq
from arrayrqmc.importance import Steering
from arrayrqmc.importance.surfaces import make_surface

samplers = pytest.mark.parametrize("sampler", ["mc", "array-rqmc"])

TIMES = np.array([3.0, 0.5, 1.0])
SHARES = PI3 * TIMES / (PI3 @ TIMES)


def run(problem, method=None, **options):
    return aq.estimate(problem, method or aq.LevelFree(), **{"n": 512, "rng": 1} | options)


def assert_unbiased_at_4(problem, exact, functionals, sampler):
    """V rises and falls at random, as do the scales, and the steering leads one way."""
    rng = np.random.default_rng(0)
    form = make_surface([0], [np.arange(12.0)], [1 / 64], [(0, -1)])
    form.values[:] = rng.uniform(-1, 0, 12)
    guide = made_up(problem, form, Steering(step=bad_law(0.1)), rng.uniform(-3, -2, functionals))
    result = run(problem, aq.LevelFree(guide), sampler=sampler, n=4, replications=40_000)
    assert result.pilot_steps == 0
    assert_agrees(result, exact, 0.015)


def running(x):
    return 1.0, -x


def closing(x):
    return 10.0 * (x >= 4), x * x - 9.0


def outside(x):
    return x <= 0 or x >= 4


def two_payoffs():
    """A walk to either end, with a running and a final payoff of both signs."""
    states, moves = np.arange(-1, 7), {-2: 0.2, -1: 0.57, 1: 0.2, 3: 0.03}
    matrix = np.array([[moves.get(y - x, 0) * (0 < x < 4) for y in states] for x in states])
    arrivals = np.linalg.solve(np.eye(8) - matrix.T, states == 2) - (states == 2)
    payoffs = [np.add(running(x), np.multiply(closing(x), outside(x))) for x in states]
    return aq.Expectation(jump(start=2).chain, running, closing, outside), arrivals @ payoffs


@samplers
def test_no_bias_in_several_signed_payoffs(sampler):
    assert_unbiased_at_4(*two_payoffs(), 2, sampler)


@samplers
def test_no_bias_in_a_whole_distribution_over_time(sampler):
    problem = aq.SteadyState(aq.Chain.from_matrix(P3, duration=TIMES))
    assert_unbiased_at_4(problem, SHARES, 3, sampler)


@samplers
def test_no_bias_in_a_steady_state_of_several_functionals(sampler):
    assert_unbiased_at_4(*means.queue(level=1), 3, sampler)


def test_no_bias_where_the_state_that_regenerates_has_another_value_than_the_start():
    """Every state leads to 1 with chance 0.3, and states 0 and 1 lead to 2 with chance 0.2."""
    chain = aq.Chain(lambda x, u: 2 if x < 2 and u > 0.8 else int(u < 0.3), 0)
    problem = aq.SteadyState(chain, lambda x: x, regenerates=lambda x: x < 2)
    assert_unbiased_at_4(problem, 0.3 + 2 / 6, 2, "array-rqmc")


@pytest.mark.parametrize("sampler", ["mc", "rqmc", "array-rqmc"])
def test_several_payoffs_come_with_their_covariance(sampler):
    problem, exact = two_payoffs()
    result = run(problem, aq.Crude(), sampler=sampler, n=4, replications=20_000)
    assert_agrees(result, exact, 0.01)
    assert result.covariance == pytest.approx(np.cov(result.values.T))


def test_a_payoff_need_not_be_defined_before_the_end():
    def both(x):
        return x[0] / (x[1] // 3), 1.0

    problem = aq.Expectation(
        aq.Chain(lambda x, u: (x[0] + u, x[1] + 1), (0.0, 0)), None, both, None, 3
    )
    assert run(problem, aq.Crude()).mean == pytest.approx([1.5, 1], rel=1e-3)


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (position, "both return a number"),
        (lambda x: (x,), "one length"),
        (lambda x: (), "at least"),
    ],
)
def test_payoffs_of_unlike_lengths_are_refused(cost, words):
    with pytest.raises(ValueError, match=words):
        run(dataclasses.replace(two_payoffs()[0], cost=cost))


@pytest.fixture(scope="module")
def lognormal():
    problem, exact = means.normal(base=1.0, power=1.0)
    return problem, exact, run(problem)


def test_v_is_the_expected_payoff_to_come(lognormal):
    _, exact, result = lognormal
    assert_agrees(result, exact, 0.005)
    for x, steps in [(4.0, 4), (7.0, 8), (13.0, 12)]:
        assert result.importance.log((x, steps), steps) == pytest.approx(x + 8 - steps / 2, abs=0.3)


def test_a_function_keeps_its_gain_when_saved_and_loaded(lognormal, tmp_path):
    problem, exact, result = lognormal
    aq.save(result, tmp_path / "f")
    loaded = aq.load(tmp_path / "f").importance
    assert loaded((7.0, 8), 8) == result.importance((7.0, 8), 8)
    reused = run(problem, aq.LevelFree(loaded))
    assert reused.pilot_steps == 0
    assert_agrees(reused, exact, 0.005)


def off_by_a_constant(x):
    return x[0] - x[1] / 2 + 300


@pytest.mark.parametrize("steering", [True, False])
def test_a_log_importance_of_ones_own_may_be_off_by_a_constant(lognormal, steering):
    problem, exact, _ = lognormal
    result = run(problem, aq.LevelFree(off_by_a_constant, steering), replications=100)
    assert_agrees(result, exact, 0.002 if steering else 0.02)


def test_a_far_tail_and_a_plain_mean_share_the_effort():
    problem, exact = means.queue(level=40)
    assert_agrees(run(problem), exact, 0.005)


@pytest.mark.long
def test_the_tail_of_a_continuous_queue():
    problem = aq.models.waiting_time_tail(load=0.5, probability=1e-8)
    assert_agrees(run(problem), problem.exact, 0.02)


def test_every_state_of_a_distribution_gets_about_the_same_relative_error():
    problem = aq.models.finite_queue(places=30, load=0.25)
    assert_agrees(run(problem), problem.exact, 0.01)


@pytest.mark.long
def test_a_rare_event_is_learned_with_its_value():
    """The value puts the mean on hits that are three standard deviations beyond most."""
    chain = means.normal(1.0, 0.0, 0.0, 1.5)[0].chain
    event = aq.RareEvent(
        chain, lambda x: x[0] * (x[1] == 16), 12, horizon=16, value=means.normal_payoff
    )
    assert_agrees(run(event), math.exp(18) * norm.cdf(3), 0.005)


def test_a_likelihood_ratio_counts_in_every_cost():
    chain = dataclasses.replace(jump().chain, likelihood=lambda x, y: 0.5)
    problem = aq.Expectation(chain, cost=lambda x: 1.0, horizon=5)
    assert run(problem).mean == pytest.approx(1 - 0.5**5, rel=0.01)
