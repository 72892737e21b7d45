"""The default method: learning with no hint, reusing what was learned, tolerances and warnings."""

import collections
import dataclasses
import math
import warnings

import numpy as np
import pytest
from exact import (
    BD_EXACT,
    JUMP_EXACT,
    assert_agrees,
    birth_death,
    jump,
    log_ruin,
    position,
    ruin,
    walk,
)
from made_up import made_up

import arrayrqmc as aq
from arrayrqmc.importance import Steering
from arrayrqmc.importance.surfaces import curve_through


def in_time(steps, start=1):
    """The chance that `birth_death()` reaches 10 within `steps` steps."""
    chances = np.eye(11)[10]
    for _ in range(steps):
        chances[1:-1] = 0.7 * chances[:-2] + 0.3 * chances[2:]
    return chances[start]


def run(problem, method=None, **options):
    return aq.estimate(problem, method, **{"n": 1024, "replications": 100, "rng": 1} | options)


@pytest.fixture(scope="module")
def learned():
    return run(birth_death()).importance


@pytest.fixture(scope="module")
def timed():
    return run(birth_death(horizon=15))


@pytest.mark.long
def test_a_bottleneck_that_the_score_ignores():
    event = aq.models.tandem(service1=2, service2=4, threshold=30)
    assert_agrees(aq.estimate(event, rtol=0.03, rng=1), event.exact, 0.016)


def test_a_score_that_only_says_whether_the_event_happened():
    event = dataclasses.replace(birth_death(), score=lambda x: 1.0 * (x >= 16), threshold=1)
    assert_agrees(run(event), ruin(0.3, 16), 0.01)


def test_a_horizon(timed):
    assert_agrees(timed, in_time(15), 0.005)


class Gambler:
    def __init__(self):
        self.fortune = 1

    def play(self, u):
        self.fortune += 1 if u > 0.7 else -1
        return self


@pytest.mark.filterwarnings("ignore:.*interpreted")
@pytest.mark.long
def test_a_black_box_is_guided_by_its_score():
    chain = aq.Chain(lambda x, u: x.play(u), Gambler())
    event = aq.RareEvent(chain, lambda x: x.fortune, 10, lambda x: x.fortune == 0)
    result = run(event, n=128, replications=30)
    assert_agrees(result, BD_EXACT, 0.04)
    assert 0 < result.importance(Gambler()) < 0.01


def test_a_probability_too_small_for_a_float():
    exact = log_ruin(0.1, 421)
    assert exact < -400 * math.log(10)
    with pytest.warns(RuntimeWarning, match="too small for a float"):
        result = run(birth_death(0.1, 421), replications=40)
    assert result.mean == 0
    assert result.relative_error < 0.03
    assert abs(result.log_mean - exact) < 4 * result.relative_error


def coin_step(x, u, params):
    return x + 1 if u > 0.7 else x - 1


def flat(x, params):
    return params[0]


def constant_importance(value, **options):
    """A walk, and a log importance of `value` everywhere. All values share one compiled model."""
    chain = aq.Chain(coin_step, 1, params=(value,))
    return dataclasses.replace(birth_death(threshold=5), chain=chain), aq.LevelFree(flat, **options)


@pytest.mark.parametrize("value", [0.0, -2000.0, 2000.0])
def test_a_constant_log_importance(value):
    steered, plain = (run(*constant_importance(value, steering=on)) for on in (True, False))
    for result in (steered, plain):
        assert_agrees(result, ruin(0.3, 5), 0.01)
        assert result.importance is None
    assert plain.pilot_steps == 0


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
def test_a_log_importance_must_be_finite(value):
    with pytest.raises(aq.SimulationError, match="log_importance"):
        run(*constant_importance(value))


def test_the_learned_function_is_about_the_probability_from_each_state(learned):
    for x in range(1, 10):
        assert learned.log(x) == pytest.approx(log_ruin(0.3, 10, x), abs=0.5)
        assert learned(x) == pytest.approx(math.exp(learned.log(x)))


def test_under_a_horizon_the_learned_function_takes_the_step_count(timed):
    for x, steps in [(3, 2), (5, 4), (5, 8), (8, 11)]:
        exact = math.log(in_time(15 - steps, x))
        assert timed.importance.log(x, steps) == pytest.approx(exact, abs=0.7)
    assert timed.importance(5, 4) > timed.importance(5, 10)
    with pytest.raises(TypeError, match="step count"):
        timed.importance(5)


def test_a_function_of_the_step_count_is_reused_only_under_a_horizon(timed):
    method = aq.LevelFree(timed.importance)
    assert_agrees(run(birth_death(horizon=15), method, rng=2), in_time(15), 0.005)
    with pytest.raises(ValueError, match="under a horizon"):
        run(birth_death(), method)


@pytest.mark.parametrize("up", [0.3, 0.25])
def test_reuse_needs_no_pilot_even_with_other_params(learned, up):
    result = run(birth_death(up), aq.LevelFree(learned), rng=2)
    assert_agrees(result, ruin(up, 10), 0.005)
    assert result.pilot_steps == 0
    assert result.importance is learned


def test_the_learned_function_as_importance(learned):
    method = aq.FixedEffort([learned(x) * 0.9 for x in (3, 5, 7, 9)], learned)
    result = run(birth_death(), method)
    assert_agrees(result, BD_EXACT, 0.01)
    assert result.stages[0].probability == pytest.approx(ruin(0.3, 3), rel=0.02)


@pytest.mark.parametrize("kind", [aq.Branching, aq.WeightWindow])
def test_the_learned_function_as_density(learned, kind):
    assert_agrees(run(birth_death(), kind(learned)), BD_EXACT, 0.01)


def test_the_learned_function_as_order(learned):
    result = run(birth_death(), aq.FixedEffort([4, 7, 10]), sampler=aq.ArrayRQMC(order=learned))
    assert_agrees(result, BD_EXACT, 0.01)


def test_branching_learns_its_density():
    result = run(jump(), aq.Branching("auto"))
    assert_agrees(result, JUMP_EXACT, 0.01)
    assert isinstance(result.importance, aq.LearnedFunction)


def queue_step(x, u):
    return x + 1 if u > 0.7 else max(x - 1, 0)


QUEUE = aq.Chain(queue_step, 0)
PROBLEMS = {
    "rare event": (jump(), JUMP_EXACT),
    "expectation": (aq.Expectation(jump().chain, final=position, horizon=20), 1 - 20 * 0.68),
    "steady state": (aq.SteadyState(QUEUE, position), 0.75),
}


@pytest.mark.parametrize("kind", ["rtol", "atol"])
@pytest.mark.parametrize(("problem", "exact"), PROBLEMS.values(), ids=PROBLEMS)
def test_a_tolerance_is_met_with_the_same_values_for_any_workers(problem, exact, kind):
    tolerance = {kind: 0.01 * (abs(exact) if kind == "atol" else 1)}
    one, two = (aq.estimate(problem, rng=1, workers=count, **tolerance) for count in (1, 2))
    assert one.interval()[1] - one.mean <= 0.01 * abs(exact if kind == "atol" else one.mean)
    assert_agrees(one, exact, 0.006)
    np.testing.assert_array_equal(one.values, two.values)


def test_a_tolerance_keeps_a_given_n():
    result = aq.estimate(jump(), n=64, rtol=0.01, rng=1)
    assert result.n == 64
    assert result.interval()[1] <= 1.01 * result.mean


@pytest.mark.parametrize("kind", ["rtol", "atol"])
def test_a_tolerance_with_replications_is_refused(kind):
    with pytest.raises(ValueError, match="leave replications out"):
        aq.estimate(jump(), replications=30, **{kind: 0.01})


def test_max_seconds_says_that_the_tolerance_was_not_met():
    with pytest.warns(aq.ReliabilityWarning) as caught:
        result = aq.estimate(jump(), rtol=1e-9, max_seconds=0.3, rng=1)
    assert any("rtol=1e-09 was not met" in str(each.message) for each in caught)
    assert result.replications >= 2


@pytest.mark.long
def test_intervals_cover():
    """Coverage of 95% fails this once in 1,600 sets of seeds; 85% passes it once in 400."""
    methods = [aq.LevelFree(run(jump(), rng=seed).importance) for seed in range(3)]
    results = [
        aq.estimate(jump(), methods[seed % 3], n=64, replications=20, rng=seed, workers=1)
        for seed in range(300)
    ]
    lows, highs = np.array([result.interval() for result in results]).T
    assert np.sum((lows <= JUMP_EXACT) & (highs >= JUMP_EXACT)) >= 272
    ratios = (lows + highs) / 2 / JUMP_EXACT
    assert abs(ratios.mean() - 1) < 4 * ratios.std(ddof=1) / math.sqrt(300) < 0.01


def test_an_unreachable_event():
    with pytest.warns(aq.ReliabilityWarning, match="replications died out"):
        result = run(birth_death(horizon=8))
    assert result.mean == 0
    assert result.interval() == (0, math.inf)


@pytest.mark.long
def test_a_tolerance_gives_up_on_an_unreachable_event():
    with pytest.warns(aq.ReliabilityWarning, match="replications died out"):
        result = aq.estimate(birth_death(up=0.0), rtol=0.1, rng=1)
    assert result.interval() == (0, math.inf)


def test_a_start_in_the_rare_set():
    result = aq.estimate(birth_death(start=10), rtol=0.01, rng=1)
    assert result.mean == pytest.approx(1)
    assert result.steps == 0


def test_a_chain_that_never_stops():
    event = aq.RareEvent(aq.Chain(lambda x, u: u, 0.5), position, 2, stop=lambda x: x < 0)
    with pytest.raises(aq.SimulationError, match="steps"):
        run(event, limits=aq.Limits(path=2000))


def test_a_warning_when_every_replication_gives_zero():
    problem = aq.Expectation(QUEUE, final=lambda x: 1.0 * (x == 30), horizon=30)
    with pytest.warns(aq.ReliabilityWarning, match="every replication gave 0"):
        run(problem)


def doubts(problem, method, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run(problem, method, **options)
    return " ".join(str(each.message) for each in caught if each.category is aq.ReliabilityWarning)


def test_a_warning_when_few_replications_carry_the_mean():
    said = doubts(birth_death(), aq.Crude(), n=256, sampler="mc")
    assert "of the 100 replications carry the mean" in said


def test_a_warning_when_one_lineage_carries_the_mean():
    """The function was learned without the rare leap of three, which it so rewards hugely."""
    method = aq.LevelFree(run(birth_death(0.01)).importance, steering=False)
    leaping = walk((0.0, 0.99, 1 - 3e-5))
    assert "one lineage carries" in doubts(leaping, method, n=64, replications=30)


def test_a_warning_when_steering_brings_in_weight_that_v_did_not_expect():
    method = aq.LevelFree(run(birth_death(0.01)).importance)
    assert "the mean" in doubts(walk((0.0, 0.99, 1 - 3e-5)), method, n=64, replications=30)


@dataclasses.dataclass(frozen=True)
class Misinformed(aq.LevelFree):
    """Its pilot reports `factor` times what it found."""

    factor: float = 1.0

    def run_pilot(self, problem, pilot):
        found = super().run_pilot(problem, pilot)
        log_mean, error = found.forecast
        return found._replace(forecast=(log_mean + math.log(self.factor), error))


def test_a_warning_when_the_pilot_found_more():
    assert "a pilot run found" in doubts(jump(), Misinformed(factor=3))
    assert not doubts(jump(), Misinformed(factor=1))


def test_a_learned_function_can_be_a_payoff(learned):
    payoff = aq.Expectation(birth_death(start=5).chain, final=learned, horizon=1)
    assert_agrees(run(payoff, replications=10), 0.3 * learned(6) + 0.7 * learned(4), 0.01)


def idle_step(x, u, params):
    """The walk, with a second coordinate that is `params[0]` at 1 and `params[1]` elsewhere."""
    count = x[0] + (1 if u > 0.7 else -1)
    return count, params[0] if count == 1 else params[1]


@pytest.mark.parametrize(
    ("at_one", "elsewhere", "offset"),
    [(math.inf, 1.0, 0), (-1e308, 1e308, 0), (1.0, 1 + 2**-52, 0), (0.0, 0.0, 1e15)],
    ids=["infinite", "huge", "barely changing", "a score far from 0"],
)
def test_awkward_coordinates(at_one, elsewhere, offset):
    chain = aq.Chain(idle_step, (1, at_one), params=(at_one, elsewhere, 1.0 * offset))
    event = aq.RareEvent(chain, lambda x, p: p[2] + x[0], offset + 10, lambda x: x[0] <= 0)
    assert_agrees(run(event, replications=30), BD_EXACT, 0.02)


def test_a_function_of_a_named_state_takes_a_plain_tuple():
    state = collections.namedtuple("State", "level")
    chain = aq.Chain(lambda x, u: state(x.level + (1 if u > 0.7 else -1)), state(1))
    event = aq.RareEvent(chain, lambda x: x.level, 6, lambda x: x.level == 0)
    form = curve_through(np.array([0.0, 6.0]), np.array([-6.0, 0.0]))
    function = made_up(event, form, Steering())
    assert function.log((2,)) == function.log([2]) == function.log(state(2)) == pytest.approx(-4)
