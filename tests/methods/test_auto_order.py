"""The learned order of array-RQMC."""

import math

import means
import numpy as np
import pytest
from exact import assert_agrees

import arrayrqmc as aq

AUTO = aq.ArrayRQMC(order="auto")


def cascade(x, u):
    """Six tanks in a row, the first of which gets a random inflow."""
    a, b, c, d, e, f = x
    inflow = aq.norm_ppf(u)
    return inflow + a / 2, (a + b) / 2, (b + c) / 2, (c + d) / 2, (d + e) / 2, (e + f) / 2


def overflow(x):
    return max(x[5], 0.0)


CASCADE = aq.Expectation(aq.Chain(cascade, (0.0,) * 6), final=overflow, horizon=16)
_MOVES = (np.eye(6) + np.eye(6, k=-1)) / 2
_RESPONSES = [np.linalg.matrix_power(_MOVES, k)[5, 0] for k in range(16)]
CASCADE_EXACT = np.linalg.norm(_RESPONSES) / math.sqrt(2 * math.pi)


@pytest.mark.long
def test_the_learned_key_beats_the_multivariate_sorts():
    samplers = {"batch": aq.ArrayRQMC(), "auto": AUTO}
    table = aq.compare(CASCADE, samplers=samplers, n=1024, replications=40, rng=1)
    assert_agrees(table["auto"].estimate, CASCADE_EXACT, 0.002)
    assert table["auto"].vrf > 3


@pytest.mark.long
def test_no_bias_at_n_4_and_the_key_is_kept_in_a_checkpoint(tmp_path):
    options = {"sampler": AUTO, "n": 4, "checkpoint": tmp_path / "run"}
    first = aq.estimate(CASCADE, replications=100, rng=1, **options)
    (tmp_path / "run").write_bytes(b"".join((tmp_path / "run").read_bytes().splitlines(True)[:3]))
    longer = aq.estimate(CASCADE, replications=10_000, **options)
    assert np.array_equal(longer.values[:100], first.values)
    assert_agrees(longer, CASCADE_EXACT, 0.01)


@pytest.mark.long
def test_one_coordinate_is_its_own_key():
    problem = means.queue(level=2)[0]
    auto, usual = (aq.estimate(problem, sampler=each, n=64, rng=1) for each in (AUTO, None))
    assert np.array_equal(auto.values, usual.values)


@pytest.mark.long
def test_a_rare_event_is_sorted_by_v_under_a_method_that_has_none():
    event = aq.models.tandem(threshold=8)
    result = aq.estimate(event, aq.FixedEffort(4), sampler=AUTO, n=1024, rng=1)
    assert_agrees(result, event.exact, 0.02)


def test_objects_are_refused():
    problem = aq.Expectation(aq.Chain(lambda x, u: x, {"a": 1}), final=len, horizon=1)
    with pytest.raises(ValueError, match="state of numbers"):
        aq.estimate(problem, sampler=AUTO)
