"""Properties of the sorts by key."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arrayrqmc.native.arrays import padded_table, zero_indices
from arrayrqmc.ordering.base import Sortable, compactor, unsorted
from arrayrqmc.ordering.by_group import group_sorter
from arrayrqmc.ordering.by_key import key_sort, key_sorter

KEYS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "ties": lambda rng, n: rng.integers(5, size=n),
    "constant": lambda rng, n: np.zeros(n),
    "signed zeros": lambda rng, n: rng.choice([0.0, -0.0, 5e-324], n),
    "600 orders": lambda rng, n: rng.choice([-1, 1], n) * 10 ** rng.uniform(-300, 300, n),
    "outlier": lambda rng, n: np.where(np.arange(n) == 0, 1e300, rng.random(n)),
    "infinite": lambda rng, n: rng.choice([-np.inf, -1.7e308, 1, 1.7e308, np.inf], n),
    "neighbours": lambda rng, n: 1 + rng.integers(9, size=n) * 2.0**-52,
}
seeds, sizes, kinds = st.integers(0, 2**32), st.integers(1, 2000), st.sampled_from(list(KEYS))


def population(rng, n, *rows):
    chains = Sortable(
        padded_table(len(rows), n), (rng.random(n) < 0.8).astype(np.uint8), zero_indices(n)
    )
    chains.table[:, :n] = rows
    return chains


def reference(chains, fields):
    kept = np.flatnonzero(chains.keep)
    return kept[np.lexsort(chains.table[fields[::-1]][:, kept])]


@given(seeds, sizes, kinds, kinds)
def test_the_exact_sort_is_a_stable_lexicographic_sort(seed, n, first, second):
    rng = np.random.default_rng(seed)
    chains = population(rng, n, KEYS[second](rng, n), KEYS[first](rng, n))
    kept = key_sort(chains, [1, 0], exact=True)(n)
    assert np.array_equal(chains.order[:kept], reference(chains, [1, 0]))


@given(seeds, sizes, kinds)
def test_the_fast_sort_leaves_no_chain_far_from_its_rank(seed, n, kind):
    rng = np.random.default_rng(seed)
    chains = population(rng, n, KEYS[kind](rng, n), rng.random(n))
    order = chains.order[: key_sort(chains, [0, 1])(n)]
    rank = np.full(n, -(10**6))
    rank[reference(chains, [0, 1])] = np.arange(chains.keep.sum())
    assert sorted(order) == np.flatnonzero(chains.keep).tolist()
    assert np.abs(rank[order] - np.arange(len(order))).max(initial=0) < 32


@given(seeds, sizes, st.sampled_from([0.0, 0.002, 0.01, 0.5, 1.0]))
def test_compacting_keeps_the_order(seed, n, dropped):
    rng = np.random.default_rng(seed)
    chains, live = population(rng, n, rng.random(n), rng.random(n)), padded_table(2, n)
    chains.keep[:] = rng.random(n) >= dropped
    kept = compactor(chains, live).regroup(n)
    assert np.array_equal(live[:, :kept], chains.table[:, np.flatnonzero(chains.keep)])


@given(seeds, st.sampled_from([2, 12, 60, 10**6]))
def test_the_group_sort_is_exact_whatever_it_has_seen_before(seed, states):
    rng, size = np.random.default_rng(seed), 3000
    chains, live = population(rng, size, *np.zeros((3, size))), padded_table(2, size)
    sorter = group_sorter(chains, live, [2], 2)
    for drift, n in enumerate(rng.integers(1, size, 8).tolist()):
        a, b = rng.integers(states, size=(2, size)) + drift
        chains.table[:, :size] = a, b, (a + 2 * b) % 7
        expected = [chain for chain in reference(chains, [2, 0, 1]) if chain < n]
        if drift % 2:
            assert chains.order[: sorter.rank(n)].tolist() == expected
        else:
            assert np.array_equal(live[:, : sorter.regroup(n)], chains.table[:2, expected])


def test_more_states_than_the_dictionary_holds():
    rng, n = np.random.default_rng(0), 2**16
    chains = population(rng, n, rng.integers(10_000, size=n))
    assert np.array_equal(
        chains.order[: group_sorter(chains, padded_table(1, n), [], 1).rank(n)],
        reference(chains, [0]),
    )


@pytest.mark.parametrize("n", [1, 9, 100])
def test_dropping_keeps_the_order(n):
    chains = population(np.random.default_rng(n), n, np.zeros(n))
    assert np.array_equal(chains.order[: unsorted(chains)(n)], np.flatnonzero(chains.keep))


@given(seeds, sizes, kinds)
def test_regrouping_single_numbers_follows_the_order(seed, n, kind):
    rng = np.random.default_rng(seed)
    chains, live = population(rng, n, rng.random(n), KEYS[kind](rng, n)), padded_table(1, n)
    sorter = key_sorter(chains, live, [1, 0], tidy=False)
    expected = chains.table[0, chains.order[: sorter.rank(n)]]
    assert np.array_equal(live[0, : sorter.regroup(n)], expected)
