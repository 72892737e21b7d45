"""The choice of n, and what its trials cost."""

from types import SimpleNamespace

import gaussian
import pytest

import arrayrqmc as aq
from arrayrqmc.harness.tolerance import LARGEST_N, Tolerance


@pytest.mark.parametrize(
    ("needed", "most", "best"),
    [
        (10, 1e9, 512),
        (256, 1e9, 512),
        (32 * 8**3, 1e9, 8192),
        (1e9, 3000, 2048),
        (1e9, 1, 512),
        (float("inf"), 1e9, LARGEST_N),
    ],
)
def test_n_grows_until_the_least_replications_would_do(needed, most, best, monkeypatch):
    monkeypatch.setattr(Tolerance, "needed", lambda *_: needed)
    assert Tolerance(0.01, None).best_n(SimpleNamespace(n=128), 512, most) == best


@pytest.mark.parametrize("rtol", [0.02, 0.002])
def test_the_pilot_and_the_trials_take_a_small_share_of_the_steps(rtol):
    event, exact = gaussian.laplace(60.0)
    result = aq.estimate(event, rtol=rtol, rng=1)
    assert result.mean == pytest.approx(exact, rel=2 * rtol, abs=0)
    assert result.pilot_steps < 0.4 * result.steps
