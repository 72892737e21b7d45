"""Chains from rates give exact answers under every method, and say what is wrong with bad ones."""

import dataclasses
import math
import pickle
from collections import namedtuple

import numpy as np
import pytest
import rates
from every_method import METHODS
from exact import LEVELS, assert_agrees, position
from rates import excursion, overflow, population
from scipy import sparse, stats
from scipy.linalg import expm

import arrayrqmc as aq
from arrayrqmc.compiler import infer_types, model_spec
from arrayrqmc.importance import parts_of

Pair = namedtuple("Pair", "free bound")
BINDING = [(-1, 1), (1, -1)]


@pytest.mark.parametrize("sampler", ["mc", "rqmc", "array-rqmc"])
def test_a_jump_after_the_deadline_does_not_count(sampler):
    event, exact = overflow(threshold=2, deadline=0.5, burst=0.1)
    result = aq.estimate(event, aq.Crude(), sampler=sampler, n=4, replications=40_000, rng=1)
    assert_agrees(result, exact, 0.01)


@pytest.mark.long
@pytest.mark.parametrize("name", [*METHODS, "fixed effort"])
def test_every_method_is_unbiased_under_a_deadline(name):
    method = METHODS.get(name, aq.FixedEffort(LEVELS))
    event, exact = overflow(threshold=10, deadline=2.0, birth=4.0, burst=0.2)
    for sampler in method.samplers_for(event):
        result = aq.estimate(event, method, sampler=sampler, n=8, replications=10_000, rng=1)
        assert_agrees(result, exact, 0.03)


@pytest.mark.parametrize("sampler", ["mc", "array-rqmc"])
@pytest.mark.long
def test_wrong_tilts_leave_no_bias(sampler):
    event, exact = overflow(burst=0.05)
    learned = aq.estimate(overflow(burst=0.03, birth=0.6)[0], n=256, rng=1).importance
    steering = parts_of(learned).steering
    for floors in ({}, {"even": 0.5, "floor": 0.1}):
        tilts = steering.step._replace(**floors)
        method = aq.LevelFree(dataclasses.replace(learned, _steering=steering._replace(step=tilts)))
        result = aq.estimate(event, method, sampler=sampler, n=4, replications=20_000, rng=2)
        assert result.pilot_steps == 0
        assert_agrees(result, exact, 0.02)
    assert learned(5, time=0.0) > 10 * learned(0, time=0.0) > 10 * learned(0, time=1.5)
    with pytest.raises(TypeError, match="time="):
        learned(0)


@pytest.mark.long
def test_a_function_warns_if_it_is_reused_past_its_deadline(tmp_path):
    aq.save(aq.estimate(overflow()[0], n=256, rng=1), tmp_path / "result")
    learned = aq.load(tmp_path / "result").importance
    sooner, exact = overflow(deadline=1.8)
    assert_agrees(aq.estimate(sooner, aq.LevelFree(learned), rng=1), exact, 0.01)
    for method in (aq.LevelFree(learned), aq.FixedEffort("auto", learned)):
        with pytest.warns(aq.ReliabilityWarning, match="learned under a deadline of 2, and"):
            aq.estimate(overflow(deadline=2.1)[0], method, n=1024, rng=1)


def test_a_transition_rarer_than_any_uniform_is_found():
    event = aq.RareEvent(population(0.0, 1.0, 1e-25, start=1), position, 4, stop=rates.is_empty)
    assert_agrees(aq.estimate(event, n=64, rng=1), 1e-25, 0.01)
    event = aq.RareEvent(population(0.0, 1.0, 1e-25), position, 3, deadline=2.0)
    assert_agrees(aq.estimate(event, n=256, rng=1), 2e-25, 0.01)


@pytest.mark.long
def test_waits_are_steered_both_ways():
    hurried = aq.RareEvent(population(1e-4, 0.0), position, 5, deadline=1.0)
    assert_agrees(aq.estimate(hurried, rtol=0.02, rng=1), stats.poisson.sf(4, 1e-4), 0.011)
    quiet = aq.Expectation(population(1.0, 0.0), final=lambda x: x <= 2, deadline=40.0)
    assert_agrees(aq.estimate(quiet, rtol=0.05, rng=1), stats.poisson.cdf(2, 40), 0.03)


def test_cost_is_a_rate_and_final_is_taken_at_the_deadline():
    problem = aq.Expectation(
        population(5.0), lambda x: (x, 0, 1), lambda x: (0, x, 0), deadline=3.0
    )
    result = aq.estimate(problem, n=4, replications=4000, rng=1)
    at_end = 5 * (1 - math.exp(-3))
    assert np.all(np.abs(result.mean - [15 - at_end, at_end, 3]) <= 4 * result.stderr + 1e-12)
    assert np.all(result.stderr < [0.03, 0.02, 1e-12])
    at_once = dataclasses.replace(problem, chain=population(start=7), deadline=0)
    assert aq.estimate(at_once, n=4, rng=1).mean.tolist() == [0, 7, 0]


@pytest.mark.long
def test_stop_and_horizon_end_a_chain_before_its_deadline():
    chain = population(0.0, 1.0, start=1)
    lifetime = aq.Expectation(chain, lambda x: 1.0, stop=rates.is_empty, deadline=2.0)
    assert_agrees(aq.estimate(lifetime, n=64, rng=1), 1 - math.exp(-2), 0.01)
    births = aq.Expectation(population(1.0, 0.0), final=position, horizon=2, deadline=1.0)
    assert_agrees(aq.estimate(births, n=256, rng=1), 2 - 3 / math.e, 0.01)
    late = aq.RareEvent(population(0.01, 0.0), position, 3, horizon=3, deadline=1.0)
    assert_agrees(aq.estimate(late, n=256, rng=1), stats.poisson.sf(2, 0.01), 0.01)


@pytest.mark.long
def test_steady_states_and_times_to_failure_are_in_the_models_time():
    problem = aq.SteadyState(population(2.0), lambda x: (x, x >= 15))
    assert_agrees(aq.estimate(problem, rng=1), [2, stats.poisson.sf(14, 2)], 0.01)
    event, chance, time = excursion(threshold=12)
    assert_agrees(aq.estimate(event, n=64, rng=1), chance, 0.01)
    assert_agrees(aq.time_to_failure(event, rtol=0.01, rng=1), time, 0.006)


@pytest.mark.long
def test_a_time_to_failure_begins_again_at_each_deadline():
    event, chance = overflow(threshold=3, deadline=1.0)
    live = rates.generator(event.chain, 4)[:-1, :-1]
    length = np.linalg.solve(live, (expm(live) - np.eye(3)).sum(axis=1))[0]
    assert_agrees(aq.time_to_failure(event, n=256, rng=1), length / chance, 0.01)


def test_a_trace_shows_states_with_no_clock():
    found = aq.trace(overflow(threshold=3)[0], aq.FixedEffort([1, 2]), paths=3, n=64, rng=1)
    assert found.entrances[-1].states.tolist() == [3]
    assert all(path[0] == 0 and set(np.diff(path)) <= {-1, 1} for path in found.paths)


def test_a_chain_with_no_rate_left_stays_put():
    doomed = population(0.0, 1.0, start=2)
    event = aq.RareEvent(doomed, position, 3, stop=lambda x: x < 0)
    with pytest.warns(aq.ReliabilityWarning):
        assert aq.estimate(event, aq.Crude(), n=8, rng=1).mean == 0
    with pytest.raises(aq.SimulationError, match="every rate is 0 at state 0"):
        aq.estimate(aq.SteadyState(doomed, position), n=8, rng=1)
    with pytest.raises(aq.SimulationError, match="every rate is 0 at state 0"):
        aq.estimate(aq.Expectation(doomed, lambda x: 1, stop=lambda x: x < 0), n=8, rng=1)


def filled(x):
    out = np.zeros(2)
    for k in range(2):
        out[k] = x[k] * (k + 1)
    return out


def interpreted(x):
    return tuple(x[k] * (k + 1) for k in range(2))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the model runs interpreted.*yield")
@pytest.mark.parametrize(
    ("start", "function"),
    [
        (Pair(9, 0), lambda x: (x.free, 2.0 * x.bound)),
        ((9.0, 0), lambda x: [x[0], 2 * x[1]]),
        ([9, 0], lambda x: np.array([x[0], 2 * x[1]])),
        (np.array([9, 0]), lambda x: x * np.array([1.0, 2.0])),
        (np.array([9, 0]), lambda x: np.array([np.arange(10)[x[0]], 0, 2 * x[1]])[::2]),
        ((9, 0), filled),
        ((9, 0), interpreted),
    ],
)
def test_every_form_of_state_and_of_rates(start, function):
    chain = aq.Chain.from_rates(BINDING, function, start)
    problem = aq.Expectation(chain, final=lambda x: x[1], deadline=0.5)
    assert_agrees(aq.estimate(problem, n=64, rng=1), 3 * (1 - math.exp(-1.5)), 0.01)
    event = aq.RareEvent(chain, lambda x: x[1], 3, horizon=3)
    assert_agrees(aq.estimate(event, n=64, rng=1), 8 / 10 * 7 / 11, 0.01)


@pytest.mark.long
def test_rates_cannot_change_the_state():
    def careless(x):
        x -= 1
        return (1.0,)

    chain = aq.Chain.from_rates([[1]], careless, np.zeros(1))
    with pytest.warns(UserWarning, match="interpreted"):
        assert aq.estimate(aq.Expectation(chain, final=np.sum, horizon=2), n=4, rng=1).mean == 2


def test_a_chain_from_rates_pickles():
    event = aq.models.tandem()
    again = pickle.loads(pickle.dumps(event))
    assert again.chain.step((1, 0), 0.9, again.chain.params) == (0, 1)
    assert dataclasses.replace(again, deadline=1.0).deadline == 1
    replaced = pickle.loads(pickle.dumps(dataclasses.replace(event.chain, step=late_fault)))
    assert replaced.step is late_fault
    assert replaced.duration((1, 0), replaced.params) == 1 / 5


@pytest.mark.long
def test_fractions_and_huge_counts_are_kept_exactly():
    for start, change in ((0, 0.25), (2**40, 1), (0, 2**31)):
        chain = aq.Chain.from_rates([change], lambda x: 1.0, start)
        problem = aq.Expectation(chain, final=position, horizon=4)
        assert aq.estimate(problem, n=4, rng=1).mean == start + 4 * change


def test_conserved_totals_are_left_out_of_sorts_and_learning():
    changes = [(-1, -1, 1, 0, 0), (1, 1, -1, 0, 0), (1, 0, -1, 1, 0)]
    chain = aq.Chain.from_rates(changes, lambda x: (1, 1, 1), (5, 90, 0, 0, 7))
    typed = infer_types(model_spec(aq.Expectation(chain, final=sum, horizon=9, deadline=1.0)))
    assert (typed.free_rows, typed.learned_rows) == ([2, 3, 5], [2, 3, 5, 6])


@pytest.mark.parametrize("bad", [-2.0, math.nan, math.inf])
@pytest.mark.parametrize("method", [aq.Crude(), aq.LevelFree()], ids=["plain", "steered"])
def test_a_bad_rate_is_named_with_its_state(bad, method):
    chain = aq.Chain.from_rates([-1, 1], late_fault, 0, (bad,))
    message = rf"transition 0 \(change -1\) has rate {bad} at state 50"
    with pytest.raises(aq.SimulationError, match=message):
        aq.estimate(aq.RareEvent(chain, position, 60, deadline=99.0), method, n=8, rng=1)


def late_fault(x, params):
    return params[0] if x == 50 else 0.0, 1.0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((filled, BINDING, (1, 1)), "the arguments are"),
        ((BINDING, [1, 2], (1, 1)), "rates must be a function"),
        ((BINDING, filled, (1, 1, 1)), "a coordinate for each column"),
        ((BINDING, filled, lambda u: 1), "start must be made of numbers"),
        (([(1, 0), (1,)], filled, (1, 1)), "of one length"),
        (([], filled, 1), "a row for each transition"),
        (([math.nan], filled, 1), "changes must be finite"),
        (([1], filled, 2**60), r"up to 2\*\*53"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        aq.Chain.from_rates(*arguments)


def test_bad_problems_are_named():
    chain = aq.Chain.from_rates(sparse.csr_array(BINDING), lambda x: (1, 2, 3), (1, 1))
    with pytest.raises(ValueError, match="one number for each of the 2 rows"):
        aq.estimate(aq.Expectation(chain, final=sum, deadline=1.0))
    for deadline in (-1, math.inf, math.nan):
        with pytest.raises(ValueError, match="deadline must"):
            aq.RareEvent(chain, sum, 3, deadline=deadline)
    with pytest.raises(ValueError, match=r"deadline needs a chain from Chain\.from_rates"):
        aq.RareEvent(aq.Chain(lambda x, u: x, 0), position, 3, deadline=1.0)


@pytest.mark.long
def test_the_step_of_a_chain_from_rates_serves_as_any_other():
    event = aq.models.tandem(threshold=5)
    chain = event.chain
    assert chain.step((1, 0), 0.9, chain.params) == (0, 1)
    assert chain.duration((1, 0), chain.params) == 1 / 5
    rebuilt = aq.Chain(chain.step, chain.start, params=chain.params, duration=chain.duration)
    ours, theirs = (
        aq.time_to_failure(dataclasses.replace(event, chain=each), aq.Crude(), n=256, rng=1)
        for each in (chain, rebuilt)
    )
    assert theirs.values == pytest.approx(ours.values)
    rising = dataclasses.replace(chain, step=lambda x, u, params: (x[0], x[1] + 1))
    assert aq.estimate(dataclasses.replace(event, chain=rising), aq.Crude(), n=4).mean == 1


@pytest.mark.long
def test_a_function_of_both_clocks_is_saved_and_loaded(tmp_path):
    chain = aq.Chain.from_rates([-1, 1], lambda x: (1.0 * x, 1.0), 0)
    event = aq.RareEvent(chain, lambda x: x, 6, horizon=12, deadline=2.0)
    result = aq.estimate(event, n=64, rng=1)
    aq.save(result, tmp_path / "result")
    loaded = aq.load(tmp_path / "result", event).importance
    assert loaded(3, 4, time=0.5) == result.importance(3, 4, time=0.5) != loaded(3, 10, time=0.5)


@pytest.mark.long
def test_a_checkpoint_resumes_and_knows_its_deadline(tmp_path):
    for k, event in enumerate([excursion()[0], overflow()[0]]):
        options = {"n": 64, "rng": 1, "checkpoint": tmp_path / f"run{k}"}
        first = aq.estimate(event, replications=4, **options)
        aq.save(first, tmp_path / "result")
        learned = aq.load(tmp_path / "result", event).importance
        assert aq.estimate(event, aq.LevelFree(learned), n=64, rng=1).pilot_steps == 0
        longer = aq.estimate(event, replications=8, **options)
        assert np.array_equal(longer.values, aq.estimate(event, n=64, replications=8, rng=1).values)
    with pytest.raises(ValueError, match="problem"):
        aq.estimate(dataclasses.replace(event, deadline=2.001), **options)


@pytest.mark.long
def test_a_checkpoint_knows_a_rate_too_small_to_be_drawn(tmp_path):
    options = {"n": 64, "rng": 1, "checkpoint": tmp_path / "run"}
    aq.estimate(excursion(burst=1e-12)[0], **options)
    with pytest.raises(ValueError, match="another problem"):
        aq.estimate(excursion(burst=2e-12)[0], **options)
