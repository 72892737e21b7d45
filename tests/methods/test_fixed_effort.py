"""Fixed-effort splitting and crude simulation, against exact values."""

import itertools
import math

import numpy as np
import pytest
from exact import BD_EXACT, JUMP_EXACT, LEVELS, assert_agrees, birth_death, jump, ruin, walk

import arrayrqmc as aq

SAMPLERS = ["mc", "rqmc", "array-rqmc"]
OU, TANDEM = aq.models.ornstein_uhlenbeck(), aq.models.tandem()


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("assignment", ["fixed", "random"])
@pytest.mark.parametrize(("event", "exact"), [(birth_death(), BD_EXACT), (jump(), JUMP_EXACT)])
@pytest.mark.filterwarnings("ignore:n=5 is unbiased")
@pytest.mark.long
def test_five_chains_are_unbiased(event, exact, assignment, sampler):
    method = aq.FixedEffort(range(2, 10), assignment=assignment)
    result = aq.estimate(event, method, sampler=sampler, n=5, replications=60_000, rng=1)
    assert_agrees(result, exact, 0.02)
    assert result.extinctions == np.sum(result.values == 0)
    assert result.extinctions > 0 or sampler != "mc"
    assert result.extinctions == sum(stage.extinctions for stage in result.stages)


@pytest.mark.parametrize("guide", TANDEM.guides)
@pytest.mark.long
def test_every_guide_of_the_tandem_queue_gives_the_same_answer(guide):
    event = aq.models.tandem(threshold=12)
    result = aq.estimate(
        event, aq.FixedEffort(6, event.guides[guide]), n=256, replications=300, rng=4
    )
    assert_agrees(result, event.exact, 0.02)
    assert result.pilot_steps > 0 or guide == "h1"


def test_ties_in_a_users_key_are_broken_by_state():
    event = aq.models.tandem(threshold=12)
    samplers = ["mc", aq.ArrayRQMC(order=event.guides["h1"])]
    method = aq.FixedEffort(range(2, 12, 2), event.guides["h2"])
    assert aq.compare(event, method, samplers=samplers, n=1024, replications=200, rng=5)[1].vrf > 2


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_crude(sampler):
    result = aq.estimate(
        birth_death(threshold=4), aq.Crude(), sampler=sampler, n=16, replications=20_000, rng=6
    )
    assert_agrees(result, ruin(0.3, 4), 0.01)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_hit_on_the_last_step_of_the_horizon_counts(sampler):
    event = birth_death(threshold=4, horizon=5)
    result = aq.estimate(
        event, aq.FixedEffort([2, 3]), sampler=sampler, n=8, replications=20_000, rng=7
    )
    assert_agrees(result, 0.3**3 + 2 * 0.3**4 * 0.7, 0.01)


def test_stages_multiply_to_the_mean_and_add_up_to_the_steps():
    result = aq.estimate(birth_death(), aq.FixedEffort(LEVELS), n=256, replications=200, rng=8)
    assert [stage.level for stage in result.stages] == LEVELS
    assert math.prod(stage.probability for stage in result.stages) == pytest.approx(result.mean)
    assert sum(stage.steps for stage in result.stages) == result.steps
    exact = [ruin(0.3, level, start) for start, level in itertools.pairwise([1, *LEVELS])]
    assert [stage.probability for stage in result.stages] == pytest.approx(exact, rel=0.02)


def test_a_jump_over_a_level_passes_its_stage_in_zero_steps():
    always_three_up = walk((0.0, 0.0, 0.0), threshold=7)
    result = aq.estimate(always_three_up, aq.FixedEffort(range(2, 7)), n=4, replications=2, rng=0)
    assert [stage.steps for stage in result.stages] == [8, 0, 0, 8, 0, 0]
    assert result.mean == 1


def test_automatic_levels_are_about_equally_likely_and_come_from_a_counted_pilot():
    result = aq.estimate(OU, aq.FixedEffort("auto"), n=1024, replications=20, rng=9)
    assert_agrees(result, OU.exact, 0.03)
    assert all(0.15 < stage.probability < 0.4 for stage in result.stages)
    assert 0 < result.pilot_steps < result.steps


def test_more_replications_extend_the_same_values():
    few, many = (
        aq.estimate(jump(), aq.FixedEffort("auto"), n=256, replications=r, rng=0) for r in (10, 25)
    )
    assert np.array_equal(many.values[:10], few.values)


def test_less_effort_in_the_first_stage_keeps_rqmc_unbiased_and_ahead():
    method = aq.FixedEffort(LEVELS, effort=[0.5, 1, 1, 1, 1])
    table = aq.compare(
        birth_death(), method, samplers=["mc", "rqmc"], n=1024, replications=200, rng=1
    )
    assert_agrees(table["rqmc"].estimate, BD_EXACT, 0.02)
    assert table["rqmc"].vrf > 1
