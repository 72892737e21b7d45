"""Properties of the resampling schemes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arrayrqmc.native.arrays import zero_indices
from arrayrqmc.native.primitives import LANES
from arrayrqmc.native.streams import seeds
from arrayrqmc.splitting.resampling import balanced, multinomial, systematic

shares = st.lists(st.sampled_from([0.0, 0.0, 1.0, 0.25, 7.5]), min_size=1, max_size=40).filter(any)


def stream(seed):
    return seeds(np.array([seed, 0], np.uint64), 0, 1)[0]


def in_order(count):
    return np.arange(count, dtype=np.uint32)


def offspring(picks, parents, children):
    assert np.all(np.diff(picks[:children].astype(int)) >= 0)
    counts = np.bincount(picks[:children], minlength=parents)
    assert len(counts) == parents
    return counts


@given(shares, st.integers(1, 200), st.floats(1e-9, 1 - 1e-9))
def test_systematic_rounds_each_share_up_or_down(values, children, offset):
    values, picks = np.array(values), zero_indices(children + LANES)
    scale = children / values.sum()
    assert systematic(values, in_order(len(values)), scale, offset, children, picks) == children
    counts = offspring(picks, len(values), children)
    assert np.all(np.abs(counts - values * children / values.sum()) < 1)


@given(st.integers(1, 50), st.integers(1, 200), st.integers(0, 2**32))
def test_balanced_shares_equally(parents, children, seed):
    picks = zero_indices(children + LANES)
    balanced(in_order(parents), stream(seed), children, picks)
    assert np.ptp(offspring(picks, parents, children)) <= 1


@given(shares, st.integers(1, 200), st.integers(0, 2**32))
def test_multinomial_never_picks_a_zero_share(values, children, seed):
    values, picks = np.array(values), zero_indices(children + LANES)
    multinomial(values, in_order(len(values)), values.sum(), stream(seed), children, picks)
    assert not offspring(picks, len(values), children)[values == 0].any()


@pytest.mark.parametrize("scheme", ["systematic", "multinomial", "balanced"])
def test_each_parent_gets_its_share_on_average(scheme):
    values = np.ones(3) if scheme == "balanced" else np.array([0.5, 2.0, 0.5])
    words, rng, picks, counts = stream(1), np.random.default_rng(1), zero_indices(4 + LANES), []
    parents = np.array([1, 2, 0], np.uint32)
    for _ in range(20_000):
        if scheme == "systematic":
            systematic(values, parents, 4 / 3, rng.random(), 4, picks)
        elif scheme == "multinomial":
            multinomial(values, parents, 3.0, words, 4, picks)
        else:
            balanced(parents, words, 4, picks)
        counts.append(np.bincount(picks[:4], minlength=3))
    assert np.mean(counts, axis=0) == pytest.approx(values * 4 / 3, abs=0.03)
