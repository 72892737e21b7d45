"""Replications that tie, or that hide a heavy tail, must not give a falsely narrow interval."""

import means
import numpy as np
import pytest
from scipy.stats import binom

import arrayrqmc as aq
from arrayrqmc.results.ties import unseen_squares
from arrayrqmc.results.values import ScaledValues

#: With n = 512, a replication has one hit 98 times in 100, and otherwise two.
DIGITAL, DIGITAL_EXACT = means.normal(jump=1.0, level=2.88, steps=1)


@pytest.mark.parametrize("count", [12, 30, 200])
def test_the_interval_of_two_values_covers_whatever_their_chances(count):
    chances, covered = np.linspace(0, 12 / count, 97), 0.0
    for others in range(count + 1):
        values = 5.0 + (np.arange(count) < others)
        scaled = ScaledValues(values, np.zeros(count), False, unseen_squares(values, 1.0))
        inside = np.abs(5 + chances - scaled.mean) <= scaled.half_width()
        covered = covered + binom.pmf(others, count, chances) * inside
    assert covered.min() > 0.9


def test_replications_that_all_tie_by_chance_get_a_width_that_survives_saving(tmp_path):
    results = [aq.estimate(DIGITAL, n=512, rng=seed) for seed in range(6)]
    tied = [result for result in results if result.variance == 0]
    assert tied
    aq.save(tied[0], tmp_path / "f")
    for result in (*tied, aq.load(tmp_path / "f")):
        low, high = result.interval()
        assert low < DIGITAL_EXACT < high < 1.2 * DIGITAL_EXACT


def test_ties_do_not_meet_a_tolerance():
    result = aq.estimate(DIGITAL, aq.Crude(), rtol=0.002, rng=1)
    assert result.mean == pytest.approx(DIGITAL_EXACT, rel=0.004)


@pytest.mark.parametrize("options", [{"n": 512}, {"rtol": 1e-9}])
def test_a_mean_that_is_truly_exact_stays_so_and_is_quiet(options):
    result = aq.estimate(means.normal(base=3.0)[0], rng=1, **options)
    assert result.interval() == (3, 3)


@pytest.mark.parametrize("seed", range(5))
def test_a_heavy_tail_gets_a_warning_even_if_the_run_looks_tame(seed):
    with pytest.warns(aq.ReliabilityWarning, match="use LevelFree"):
        aq.estimate(means.normal(base=1.0, power=1.0)[0], n=1024, rng=seed)


@pytest.mark.parametrize("seed", range(5))
def test_a_light_tail_gets_none(seed):
    problem, exact = means.normal(base=1.0, power=0.2)
    assert aq.estimate(problem, n=1024, rng=seed).mean == pytest.approx(exact, rel=0.01)


def test_a_rare_fall_from_a_constant_that_only_scouts_see_is_allowed_for():
    problem, exact = means.normal(base=1.0, jump=-1.0, level=21.0)
    low, high = aq.estimate(problem, rng=1).interval()
    assert 0.999 < low < exact < high


def test_tiny_payoffs_have_the_relative_error_of_any_others():
    usual, tiny = (
        aq.estimate(means.normal(base, power=0.1)[0], n=64, rng=1) for base in (1.0, 1e-200)
    )
    assert tiny.relative_error == pytest.approx(usual.relative_error)
