"""The ready rare events and steady states: their exact values, and simulations of them."""

import dataclasses

import numpy as np
import pytest
from exact import assert_agrees
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.stats import poisson

import arrayrqmc as aq
from arrayrqmc.models import (
    birth_death,
    finite_queue,
    repairable_system,
    tandem,
    waiting_time_tail,
)


def simulate(event, method, **options):
    return aq.estimate(event, method, **{"n": 1024, "replications": 40} | options, rng=1, workers=1)


@pytest.mark.parametrize(
    ("event", "exact"),
    [
        (tandem(service1=4.5, service2=4.5, threshold=25, target="sum"), 4.042996e-15),
        (tandem(service1=4.5, service2=4.5, threshold=50, target="sum"), 3.801225e-31),
        (tandem(threshold=1, target="sum"), 1),
        (finite_queue(), np.array([32, 48, 24, 12, 6, 3]) / 125),
        (finite_queue(places=1, load=3), [0.2, 0.8]),
        (birth_death(), 1.676211e-4),
        (birth_death(threshold=80), 2.985961e-7),
        (birth_death(threshold=40), 1),
        (birth_death(death=1e-30, start=0, threshold=160, time=1), poisson.sf(159, 1)),
    ],
)
def test_exact_values(event, exact):
    assert_allclose(event.exact, exact, rtol=3e-7)


@pytest.mark.parametrize(("target", "threshold"), [("sum", 12), ("min", 5)])
def test_the_tandem_queues_other_targets(target, threshold):
    event = tandem(threshold=threshold, target=target)
    method = aq.FixedEffort(np.linspace(0, threshold, 11)[1:], event.guides["h2"])
    assert_agrees(simulate(event, method), event.exact, 0.02)


@pytest.mark.parametrize("service1", [0.5, 1, 4])
def test_the_corner_guide_runs_from_zero_to_the_threshold(service1):
    event = tandem(service1=service1, threshold=8, target="min")
    heights = [event.guides["h2"](x, event.chain.params) for x in [(0, 0), (8, 8), (50, 9)]]
    assert_allclose(heights, [0, 8, 8])


def test_a_tandem_state_lasts_one_over_its_total_rate():
    chain = tandem().chain
    found = [chain.duration(x, chain.params) for x in [(0, 0), (3, 0), (0, 3), (1, 1)]]
    assert_allclose(found, [1, 1 / 5, 1 / 3, 1 / 7])


def test_births_agree_with_a_matrix_exponential():
    rates = np.diag([2.0] * 6, k=1) + np.diag([0.5, 1, 1.5, 2, 2.5, 0], k=-1)
    exact = expm(3 * (rates - np.diag(rates.sum(axis=1))))[1, 6]
    assert_allclose(birth_death(birth=2, death=0.5, start=1, threshold=6, time=3).exact, exact)


def test_births_by_a_deadline():
    event = birth_death()
    assert_agrees(simulate(event, aq.FixedEffort(6), n=512), event.exact, 0.04)


def test_a_birth_after_the_deadline_does_not_count():
    # With so near a deadline, counting it would more than double the probability.
    event = birth_death(threshold=43, time=1)
    assert_agrees(simulate(event, aq.FixedEffort(3)), event.exact, 0.01)


def test_a_repairable_system_fails_in_a_cycle():
    event = repairable_system()
    assert_agrees(simulate(event, aq.FixedEffort(range(2, 10)), n=2048), event.exact, 0.04)


@pytest.mark.parametrize("rate", [0.1, 1e-100])
def test_two_components_in_parallel(rate):
    event = repairable_system(components=2, failure=rate, repair=3, threshold=2)
    assert_allclose(event.exact, rate / (rate + 3))
    assert_allclose(event.exact_time_to_failure, (3 * rate + 3) / (2 * rate**2))


def test_the_time_to_failure_is_a_cycles_time_over_its_chance_of_failing():
    event = repairable_system(components=(2, 3), failure=(0.3, 0.1), repair=(1, 2), threshold=3)
    chain, rng, times = event.chain, np.random.default_rng(1), np.zeros(4000)
    for cycle in range(len(times)):
        down = chain.start.copy()
        while not times[cycle] or 0 < down.sum() < 3:
            times[cycle] += chain.duration(down, chain.params)
            down = chain.step(down, rng.random(), chain.params)
    exact, stderr = event.exact * event.exact_time_to_failure, times.std() / np.sqrt(len(times))
    assert abs(times.mean() - exact) < 4 * stderr < 0.05 * exact


@pytest.mark.parametrize("guide", ["melas", "searched"])
def test_the_finite_queues_distribution(guide):
    problem = finite_queue(places=8, load=0.25)
    assert_agrees(simulate(problem, aq.Branching(problem.guides[guide])), problem.exact, 0.02)


def test_the_waiting_times_tail():
    problem = waiting_time_tail()
    method = aq.Branching(problem.guides["exponential"], scoring="after")
    estimate = simulate(problem, method, sampler="mc", replications=200)
    assert_agrees(estimate, 1e-6, 0.05)
    # The regenerative method has 2.04e-8. The gain is 5,400, known here to about 12%.
    assert 1e-12 * 200 / (estimate.steps * estimate.variance) > 3000 * 2.04e-8


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (tandem, {"target": "total"}, "unknown target"),
        (finite_queue, {"places": 0}, "places must"),
        (finite_queue, {"load": 0}, "load must"),
        (waiting_time_tail, {"load": 1}, "no steady state"),
        (waiting_time_tail, {"probability": 0.8}, "below load"),
        (birth_death, {"time": 0}, "time must"),
        (birth_death, {"start": -1}, "start must"),
        (repairable_system, {"threshold": 19}, "only 18 components"),
        (repairable_system, {"components": ()}, "only 0 components"),
        (repairable_system, {"components": (8, 6.5, 4)}, "components must"),
        (repairable_system, {"failure": (0.1, 0.2)}, "each of the 3 types"),
        (repairable_system, {"repair": 0}, "repair must"),
    ],
)
def test_bad_arguments(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        model(**arguments)


@pytest.mark.parametrize(
    "event", [birth_death(time=1e9), repairable_system(components=[9] * 9, failure=0.1, repair=1)]
)
def test_a_model_too_large_to_solve_says_so(event):
    with pytest.raises(ValueError, match="solver"):
        _ = event.exact


def test_the_exact_value_follows_a_replaced_threshold_and_refuses_other_changes():
    assert dataclasses.replace(tandem(), threshold=10).exact == tandem(threshold=10).exact
    with pytest.raises(ValueError, match="horizon has been replaced"):
        _ = dataclasses.replace(tandem(), horizon=50).exact
