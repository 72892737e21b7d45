"""Arguments in every reasonable form work, and the others are refused by name."""

import math

import numpy as np
import pytest
from exact import (
    BD_EXACT,
    JUMP_EXACT,
    LEVELS,
    assert_agrees,
    at_floor,
    birth_death,
    jump,
    position,
    ruin,
    walk,
    walk_step,
)

import arrayrqmc as aq

SAMPLERS = ["mc", "rqmc", "array-rqmc"]


def run(event=None, levels=LEVELS, importance=None, **options):
    options = {"sampler": "array-rqmc", "n": 256, "replications": 4, "rng": 0} | options
    return aq.estimate(event or birth_death(), aq.FixedEffort(levels, importance), **options)


def assert_same(estimate, other):
    np.testing.assert_array_equal(estimate.values, other.values)


@pytest.mark.parametrize(
    "levels",
    [range(2, 11, 2), np.array(LEVELS), np.float32(LEVELS), (2.0, 4, 6, 8), [*LEVELS, 12]],
    ids=["range", "array", "float32", "without the threshold", "past the threshold"],
)
def test_levels_in_any_form(levels):
    assert_same(run(levels=levels), run())


@pytest.mark.parametrize(
    "options",
    [
        {"n": 256.0},
        {"n": np.int64(256)},
        {"replications": 4.0},
        {"rng": np.uint8(0)},
        {"sampler": "Array_RQMC"},
        {"sampler": aq.ArrayRQMC(aq.Sobol())},
        {"workers": 1},
        {"workers": 3},
    ],
    ids=str,
)
def test_equivalent_arguments(options):
    assert_same(run(**options), run())


def test_a_size_that_is_no_power_of_two_gets_one_note():
    with pytest.warns(UserWarning, match="power of two") as notes:
        result = run(n=1e3, replications=100)
    assert len(notes) == 1
    assert result.n == 1000
    assert_agrees(result, BD_EXACT, 0.02)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_one_chain_and_so_one_survivor(sampler):
    result = run(birth_death(threshold=3), [2], sampler=sampler, n=1, replications=20_000)
    assert_agrees(result, 9 / 79, 0.025)


def test_four_million_chains():
    event = birth_death(threshold=2)
    result = aq.estimate(event, aq.Crude(), sampler="array-rqmc", n=2**22, replications=1, rng=0)
    assert result.mean == pytest.approx(0.3, abs=2**-22)


@pytest.mark.parametrize("make", [np.random.SeedSequence, np.random.default_rng])
def test_any_kind_of_seed_repeats(make):
    assert_same(run(rng=make(5)), run(rng=make(5)))


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_seeds_and_replications_are_independent(sampler):
    one, next_one = (run(sampler=sampler, n=128, replications=400, rng=s).values for s in (0, 1))
    for a, b in [(one, next_one), (one[1:], next_one[:-1]), (one[1:], one[:-1])]:
        assert abs(np.corrcoef(a, b)[0, 1]) < 4.5 / math.sqrt(400)


@pytest.mark.parametrize("levels", [LEVELS, 4, "auto"])
def test_a_start_in_the_rare_set(levels):
    result = run(birth_death(start=10), levels)
    assert (result.mean, result.stderr, result.steps) == (1, 0, 0)


def test_a_horizon_of_zero_asks_only_the_start():
    assert run(birth_death(start=10, horizon=0)).mean == 1


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_score_that_jumps_levels(sampler):
    result = run(jump(), np.arange(1.5, 10, 0.5), sampler=sampler, n=1024, replications=100)
    assert_agrees(result, JUMP_EXACT, 0.025)


def looked_up(x, params):
    return params[3][x]


def tabled_step(x, u, params):
    return walk_step(x, u, params[:3])


def short_walk(table):
    """The walk to 5, with a value for each state that `looked_up` reads."""
    chain = aq.Chain(tabled_step, 1, params=(0.0, 0.7, 1.0, np.array(table, float)))
    return aq.RareEvent(chain, position, 5, stop=at_floor)


@pytest.mark.parametrize("levels", [[1, 2], "auto"])
@pytest.mark.parametrize(
    "table",
    [
        [0, 0, 0, 0, 0, 0],
        [0, 0, 0, 2, 2, 2],
        [5, 4, 3, 2, 1, 0],
        [math.inf, -math.inf, 1, math.inf, 2, -math.inf],
    ],
    ids=["constant", "plateau", "reversed", "infinite"],
)
def test_a_poor_importance_function_is_unbiased(table, levels):
    result = run(short_walk(table), levels, looked_up, n=1024, replications=100)
    assert_agrees(result, ruin(0.3, 5), 0.02)


@pytest.mark.parametrize(
    "keys", [[0, 1e-300, 1e-100, 1, 1e300, 0], [0, 1, 2, 3, 1e18, 0], [0, 1, 1, 1, 1, 0]]
)
def test_only_the_order_of_sort_keys_matters(keys):
    sampler = aq.ArrayRQMC(order=looked_up)
    assert_same(run(short_walk(keys), [3], sampler=sampler), run(short_walk(keys), [3]))


def test_a_probability_of_1e_minus_400():
    streak = aq.Chain(lambda x, u: x + 1 if u > 0.9 else 0, 0)
    event = aq.RareEvent(streak, position, 400, stop=at_floor)
    with pytest.warns(RuntimeWarning, match="log_mean"):
        result = run(event, 400, n=1024, replications=30)
    exact = 400 * math.log(0.1)
    assert result.relative_error < 0.1
    assert abs(math.expm1(result.log_mean - exact)) < 4 * result.relative_error
    assert np.isfinite(result.log_values).all()
    assert "e-40" in repr(result)


def test_compare_takes_names_in_any_case():
    method = aq.FixedEffort(LEVELS)
    samplers = ["MC", "array_rqmc"]
    table = aq.compare(birth_death(), method, samplers=samplers, n=1024, replications=100, rng=0)
    for row in table:
        assert_agrees(row.estimate, BD_EXACT, 0.03)


def never_called(x, u):
    raise AssertionError("work began before the arguments were checked")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"levels": [4, 2]}, ValueError, r"levels.*increasing.*\[4.0, 2.0\]"),
        ({"levels": [2, math.nan]}, ValueError, "levels.*nan"),
        ({"levels": 0}, ValueError, "levels.*0"),
        ({"n": 0}, ValueError, "n must.*0"),
        ({"n": -4}, ValueError, "n must.*-4"),
        ({"n": 2.5}, ValueError, "n must.*2.5"),
        ({"n": math.inf}, ValueError, "n must.*inf"),
        ({"n": "256"}, TypeError, "n must.*'256'"),
        ({"n": 2**40}, ValueError, "GiB.*smaller n"),
        ({"replications": 0}, ValueError, "replications.*0"),
        ({"workers": 0}, ValueError, "workers.*0"),
        ({"rng": -1}, ValueError, "rng.*-1"),
        ({"rng": 1.5}, TypeError, "rng.*1.5"),
        ({"limits": 100}, TypeError, "limits.*100"),
        ({"sampler": "aray-rqmc"}, ValueError, "did you mean 'array-rqmc'"),
    ],
    ids=str,
)
def test_a_bad_argument_is_refused_before_any_work(options, error, message):
    event = aq.RareEvent(aq.Chain(never_called, 1), position, 10, stop=at_floor)
    with pytest.raises(error, match=message):
        run(event, **{"levels": "auto"} | options)


def test_a_bad_problem_is_refused():
    chain = aq.Chain(never_called, 1)
    with pytest.raises(ValueError, match=r"give stop.*or horizon"):
        aq.RareEvent(chain, position, 10)
    with pytest.raises(ValueError, match=r"threshold.*nan"):
        aq.RareEvent(chain, position, math.nan, horizon=5)
    with pytest.raises(TypeError, match=r"params must be a tuple.*\(value,\)"):
        aq.Chain(walk_step, 1, params=0.3)
    with pytest.raises(TypeError, match=r"step takes \(x, u, params\).*params="):
        run(walk(None))
