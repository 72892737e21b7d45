"""The mean time to failure, against exact values."""

import math

import numpy as np
import pytest
from exact import LEVELS, assert_agrees, jump, jump_time_to_failure

import arrayrqmc as aq


def test_time_to_failure_in_steps():
    result = aq.time_to_failure(jump(), aq.FixedEffort(LEVELS), n=256, replications=200, rng=12)
    assert_agrees(result, jump_time_to_failure(), 0.01)


def test_time_to_failure_in_the_models_time():
    system = aq.models.repairable_system()
    result = aq.time_to_failure(system, aq.FixedEffort("auto"), n=1024, replications=100, rng=13)
    assert_agrees(result, system.exact_time_to_failure, 0.03)


def test_a_tolerance_is_met_and_a_checkpoint_cut_anywhere_resumes(tmp_path):
    path, options = tmp_path / "run", {"rtol": 0.003, "rng": 1}
    whole = aq.time_to_failure(jump(), checkpoint=path, **options)
    assert_agrees(whole, jump_time_to_failure(), 0.003 / 1.96)
    lines = path.read_bytes().splitlines(keepends=True)
    for kept in range(1, len(lines) + 1):
        path.write_bytes(b"".join(lines[:kept]))
        resumed = aq.time_to_failure(jump(), checkpoint=path, **options)
        assert np.array_equal(resumed.values, whole.values)
    with pytest.raises(ValueError, match=r"of another call \(time_to_failure\)"):
        aq.estimate(jump(), checkpoint=path, **options)


def test_max_seconds_ends_a_run_with_a_warning():
    with pytest.warns(aq.ReliabilityWarning, match="was not met.*max_seconds"):
        result = aq.time_to_failure(jump(), aq.FixedEffort(LEVELS), atol=1e-6, max_seconds=0.5)
    assert 0 < result.mean < math.inf
