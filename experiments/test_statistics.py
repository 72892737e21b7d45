"""Statistical checks that take too long for `make test`. `make statistics` runs them."""

import math

import numpy as np
import pytest
from _other_fields import neuron
from exact import BD_EXACT, LEVELS, assert_agrees, birth_death
from scipy.special import ndtr

import arrayrqmc as aq

SAMPLERS = ["mc", "rqmc", "array-rqmc"]
OU, TANDEM = aq.models.ornstein_uhlenbeck(), aq.models.tandem()


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.filterwarnings("ignore:n=5 is unbiased")
def test_five_continuous_chains_are_unbiased(sampler):
    event = aq.models.ornstein_uhlenbeck(threshold=2)
    result = aq.estimate(
        event, aq.FixedEffort(12), sampler=sampler, n=5, replications=12_000, rng=2
    )
    assert_agrees(result, 5.563965743e-3, 0.03)


@pytest.mark.parametrize(
    ("event", "method", "classical", "array"),
    [
        (OU, aq.FixedEffort(16), 1.2, 5),
        (TANDEM, aq.FixedEffort(np.linspace(0, 30, 21)[1:], TANDEM.guides["h2"]), 1.2, 4),
    ],
)
def test_rqmc_cuts_the_variance_of_the_papers_examples(event, method, classical, array):
    table = aq.compare(event, method, n=512, replications=200, rng=3)
    for row in table:
        assert_agrees(row.estimate, event.exact, 0.03)
    assert table["rqmc"].vrf > classical
    assert table["array-rqmc"].vrf > array


def test_the_intervals_cover():
    """MC against itself has a VRF of 1."""
    tables = [
        aq.compare(
            birth_death(),
            aq.FixedEffort(LEVELS),
            samplers=["mc", "mc"],
            n=128,
            replications=30,
            rng=seed,
            workers=1,
        )
        for seed in range(200)
    ]
    vrfs = np.array([table[1].vrf_interval for table in tables])
    means = np.array([table[0].estimate.interval() for table in tables])
    assert 0.88 < np.mean((vrfs[:, 0] < 1) & (vrfs[:, 1] > 1)) < 1
    assert 0.88 < np.mean((means[:, 0] < BD_EXACT) & (means[:, 1] > BD_EXACT)) < 1


def wide_step(x, u):
    for i in range(len(x)):
        x[i] += aq.norm_ppf(u[i])
    return x


def test_coordinates_that_do_not_matter_are_left_out():
    chain = aq.Chain(wide_step, np.zeros(30), uniforms=30)
    event = aq.RareEvent(chain, lambda x: x[3], 6 * math.sqrt(2), horizon=2)
    result = aq.estimate(event, n=1024, rng=1)
    assert_agrees(result, ndtr(-6), 0.03)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_learner_does_not_stall_when_only_the_last_of_many_steps_can_hit(seed):
    event, exact = neuron()
    assert_agrees(aq.estimate(event, rtol=0.05, rng=seed), exact, 0.03)
