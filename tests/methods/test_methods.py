"""Every method under every sampler that it allows, with populations small enough to show a bias."""

import dataclasses
import math

import numpy as np
import pytest
from every_method import EVERY, METHODS, density, truncated
from exact import (
    BD_EXACT,
    JUMP_EXACT,
    LEVELS,
    assert_agrees,
    at_floor,
    birth_death,
    jump,
    jump_visits,
    log_ruin,
    position,
    walk_step,
)

import arrayrqmc as aq

pytestmark = pytest.mark.filterwarnings(
    r"ignore:n=\d+ is unbiased",
    r"ignore:about \d+ of the \d{4,} replications",  # tiny populations are skewed
)


PAIRS = [
    pytest.param(method, sampler, id=f"{name}, {sampler}")
    for name, method in METHODS.items()
    for sampler in method.samplers_for(jump())
]


def assert_unbiased(event, exact, method, sampler):
    """Run tiny populations to a standard error of 1%, and allow four of those.

    That is sharp enough, since the mildest of the known wrong versions is 19% low.
    """
    n = 10 if getattr(method, "truncation", None) else 5
    result = aq.estimate(event, method, sampler=sampler, n=n, rtol=0.019, rng=1, workers=1)
    assert_agrees(result, exact, 0.0105)


@pytest.mark.parametrize(("method", "sampler"), PAIRS)
def test_no_bias_where_chains_jump_over_levels(method, sampler):
    assert_unbiased(jump(), JUMP_EXACT, method, sampler)


@pytest.mark.parametrize("name", ["adaptive", "one kill a round", "restart", "level-free", "tag"])
@pytest.mark.long
def test_no_bias_where_chains_tie_at_every_level(name):
    assert_unbiased(birth_death(), BD_EXACT, METHODS[name], sampler=None)


def leaky(x, y):
    return 0.997


def test_the_bias_test_fails_a_method_that_loses_a_little_weight_at_each_step():
    """The negative control. A path to the rare set has about 17 steps, so this is 5% low."""
    chain = dataclasses.replace(birth_death().chain, likelihood=leaky)
    event = dataclasses.replace(birth_death(), chain=chain)
    with pytest.raises(AssertionError, match="!="):
        assert_unbiased(event, BD_EXACT, METHODS["branching"], "array-rqmc")


def tilted_step(x, u):
    return x + 3 if u > 0.95 else x + 1 if u > 0.6 else x - 1 if u > 0.1 else x - 2


def tilt(x, y):
    return 0.03 / 0.05 if y == x + 3 else 0.2 / 0.35 if y > x else 0.57 / 0.5 if y == x - 1 else 2.0


def overshoot(x):
    return x - 9.5


@pytest.mark.parametrize(("method", "sampler"), PAIRS)
@pytest.mark.long
def test_a_likelihood_ratio_and_a_value_at_the_hit(method, sampler):
    event = aq.RareEvent(
        aq.Chain(tilted_step, 1, likelihood=tilt), position, 10, at_floor, value=overshoot
    )
    result = aq.estimate(event, method, sampler=sampler, n=8, replications=8000, rng=2)
    visits, states = jump_visits()
    assert_agrees(result, visits @ (overshoot(states) * (states >= 10)), 0.03)


@pytest.mark.parametrize(
    "method",
    [aq.Crude(), aq.FixedEffort(LEVELS), aq.FixedSplitting(LEVELS, 2), aq.Adaptive()],
    ids=lambda method: type(method).__name__,
)
def test_likelihood_ratios_whose_product_underflows(method):
    """Every path to 10 has nine more steps up than down, so each has a weight of 1e-900."""
    chain = aq.Chain(walk_step, 1, params=(0.0, 0.4, 1.0), likelihood=lambda x, y: 1e100 ** (x - y))
    with pytest.warns(RuntimeWarning, match="log_mean"):
        result = aq.estimate(aq.RareEvent(chain, position, 10, at_floor), method, n=256, rng=1)
    log_exact = log_ruin(0.6, 10) - 900 * math.log(10)
    assert result.relative_error < 0.02
    assert abs(result.log_mean - log_exact) < 4 * result.relative_error


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_likelihood_sees_the_state_before_a_step_that_changes_it_in_place(vectorized):
    def step(x, u):
        x[0] += 2 * (u > 0.5) - 1
        return x

    chain = aq.Chain(
        step, [0], vectorized=vectorized, likelihood=lambda x, y: 1 - 0.4 * (y[0] - x[0])
    )
    result = aq.estimate(
        aq.Expectation(chain, cost=lambda x: x[0], horizon=3), sampler="mc", n=999, rng=3
    )
    assert_agrees(result, -0.4 * (1 + 2 + 3), 0.02)


@pytest.mark.parametrize("kind", [aq.FixedSplitting, aq.Restart])
@pytest.mark.parametrize("sampler", ["mc", "array-rqmc"])
def test_automatic_factors_and_populations_beyond_one_batch(kind, sampler):
    result = aq.estimate(
        jump(), kind("auto", "auto"), sampler=sampler, n=2**15, replications=12, rng=4
    )
    assert_agrees(result, JUMP_EXACT, 0.02)
    assert result.steps < 12 * 2**15 * 200


@pytest.mark.parametrize(
    "method",
    [aq.FixedSplitting(EVERY, 3), aq.Restart(EVERY, 3), aq.Adaptive(), aq.Branching(density)],
)
def test_growing_the_tables_changes_no_value(method):
    """Each thread has tables of its own, so other replications outgrow them on two than on one."""
    one, two = (
        aq.estimate(jump(), method, n=64, replications=40, rng=5, workers=w) for w in (1, 2)
    )
    assert np.array_equal(one.values, two.values)


def climb(x, u):
    return x + 1 if u > 0.75 else 0


@pytest.mark.parametrize(
    "method", [aq.FixedSplitting(665, 4), aq.Restart(665, 4), aq.FixedSuccess(665), aq.Adaptive()]
)
def test_probabilities_below_the_smallest_float(method):
    event = aq.RareEvent(aq.Chain(climb, 1), position, 666, at_floor)
    with pytest.warns(RuntimeWarning, match="too small for a float"):
        result = aq.estimate(event, method, n=4096, replications=3, rng=0)
    assert result.log_mean == pytest.approx(-665 * math.log(4), abs=2)


def test_adaptive_gives_up_on_a_threshold_beyond_all_hope():
    with pytest.raises(aq.SimulationError, match="1e-1000"):
        aq.estimate(
            aq.RareEvent(aq.Chain(climb, 1), position, 1e9, at_floor), aq.Adaptive(), n=64, rng=0
        )


@pytest.mark.parametrize("sampler", ["mc", "array-rqmc"])
@pytest.mark.parametrize(
    "method", [aq.FixedSplitting(30, 50), aq.Restart(30, 50), aq.Branching(lambda x: 50.0**x)]
)
def test_an_exploding_population_is_stopped(method, sampler):
    with pytest.raises(aq.SimulationError, match="outgrew its limit"):
        aq.estimate(
            birth_death(threshold=31), method, sampler=sampler, limits=aq.Limits(population=10**5)
        )


@pytest.mark.parametrize(
    "method",
    [aq.FixedSuccess([2, 5]), aq.Adaptive(), aq.FixedSplitting([2, 5], 2), aq.Restart([2, 5], 2)],
)
def test_an_unreachable_level_gives_zero_and_says_so(method):
    with pytest.warns(aq.ReliabilityWarning, match="died out"):
        result = aq.estimate(birth_death(horizon=3), method, n=16, replications=3, rng=6)
    assert (result.mean, result.extinctions, result.interval()) == (0, 3, (0, math.inf))


def test_fixed_success_is_unbiased_when_it_meets_its_cap_on_trials():
    result = aq.estimate(
        birth_death(up=1e-4, threshold=2), aq.FixedSuccess(1), n=4, replications=3000, rng=7
    )
    assert_agrees(result, 1e-4, 0.03)


@pytest.mark.parametrize(
    ("method", "sampler"),
    [
        (aq.FixedSuccess(4), "array-rqmc"),
        (aq.Adaptive(), "rqmc"),
        (aq.Restart(4, 2), "rqmc"),
        (truncated("tag"), "rqmc"),
    ],
)
def test_a_pair_with_no_proof_is_refused_by_name(method, sampler):
    with pytest.raises(ValueError, match=f"{type(method).__name__}.*'{sampler}'"):
        aq.estimate(jump(), method, sampler=sampler)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: aq.FixedSplitting(LEVELS, [2, 2]), "2 numbers"),
        (lambda: aq.FixedSplitting("auto", [2, 2]), "needs the levels"),
        (lambda: aq.FixedSplitting(4, math.nan), "factor"),
        (lambda: aq.Restart(4, 0.5), "at least 1"),
        (lambda: aq.FixedEffort(LEVELS, effort=[1, 0, 1, 1, 1]), "above 0"),
        (lambda: aq.Adaptive(keep=1.5), "at most 1"),
        (lambda: aq.Truncation("periodic", ratio=2.5), "whole number"),
        (lambda: aq.Truncation("tags"), "did you mean 'tag'"),
        (lambda: aq.estimate(jump(), aq.FixedSuccess(4), n=1), "at least 2"),
    ],
)
def test_bad_options(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("bad", [0.0, -1.0, math.inf, math.nan])
def test_a_bad_density_names_its_state(bad):
    event = aq.RareEvent(
        aq.Chain(lambda x, u, p: x + 1 if u > 0.8 else x - 1, 1, params=(bad,)),
        position,
        10,
        at_floor,
    )
    with pytest.raises(aq.SimulationError, match=r"density .* at state 8"):
        aq.estimate(event, aq.Branching(lambda x, p: p[0] if x == 8 else 4.0**x), rng=0)


def test_compare_sets_methods_side_by_side():
    table = aq.compare(jump(), [METHODS["restart"], aq.Adaptive()], n=256, replications=20, rng=8)
    cells = [(row.method, row.sampler) for row in table]
    assert cells == [("Restart", "mc"), ("Restart", "array-rqmc"), ("Adaptive", "mc")]
    base, last = table[0].estimate, table["Adaptive"].estimate
    assert table[2].vrf == 1
    assert table[2].step_efficiency == pytest.approx(
        base.variance * base.steps / (last.variance * last.steps)
    )
