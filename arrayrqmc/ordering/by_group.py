"""An exact sort for discrete chains, where thousands of them share a few hundred states.

A dictionary, kept from step to step, gives the rank of each state that has been seen. Sorting is
then one look-up a chain and a counting sort. When states seldom repeat, the dictionary rests and
the chains are sorted directly. Both ways give the same order, so what a thread happens to have
seen in earlier replications cannot change a result.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from arrayrqmc.native import Plugin, Struct, helper, inline, kernel, lazy_plugin
from arrayrqmc.native.arrays import Floats, Indices, Integers, Words, padded_table, zero_indices
from arrayrqmc.native.hashing import hash_states
from arrayrqmc.native.primitives import LANES, fill_block, signed, unsigned
from arrayrqmc.native.streams import Word
from arrayrqmc.ordering.base import BoundSort, Sortable, gather
from arrayrqmc.ordering.by_key import Buckets, Index, enter, key_sort, make_buckets, place

Ranks = NDArray[np.uint16]

_STATES = 1 << 13  # in the dictionary, whose tables then fit the second-level cache
_SLOT_BITS = 15  # four slots for each state, so that most look-ups find theirs at once
_DROPPED = Word(1)  # the hash of every chain that is not kept, whose home is slot 0
_RANKING_COST = 8  # ranking one state costs about as much as looking up this many chains
_FULL_CREDIT = 1 << 21  # enough to rank a full dictionary 32 times before it has to pay its way
_REST = 64  # sorts for which a dictionary that did not pay is left alone
_STATES_A_CHAIN = 32  # with fewer chains than that, a pass over the dictionary costs too much


class _GroupSort(Struct):
    chains: Sortable
    live: Floats
    fields: Integers  # the key, then the state
    width: int  # of the state
    sort_chains: Plugin
    known: Sortable
    sort_known: Plugin
    slots: Words  # an open-addressed table of hashes
    ranks: Ranks  # by slot
    homes: Indices  # the slot of each known state
    hashes: Words
    counts: Buckets
    turns: Indices
    size: int = 0
    credit: int = _FULL_CREDIT  # look-ups made, less the cost of the rankings
    resting: int = 0


@helper
def _hash_states(work: _GroupSort, count: int) -> None:
    """64 bits a state, so that two of a full dictionary agree with probability about 1e-12."""
    states, keep, _ = work.chains
    hashes = work.hashes
    hash_states(states, work.fields[len(work.fields) - work.width :], count, hashes)
    for i in range(count):
        hashes[i] = hashes[i] if keep[i] else _DROPPED


@inline
def _home(code: Word) -> Word:
    return code >> Word(64 - _SLOT_BITS)


@helper
def _find_or_add(work: _GroupSort, chain: int) -> Word:
    slots, code = work.slots, work.hashes[chain]
    slot = _home(code)
    while slots[slot] and slots[slot] != code:
        slot = (slot + Word(1)) % Word(len(slots))
    if not slots[slot] and work.size < _STATES:
        slots[slot], work.homes[work.size] = code, slot
        for k in range(len(work.fields)):
            work.known.table[k, work.size] = work.chains.table[work.fields[k], chain]
        work.size += 1
    return slot


@inline
def _rank(work: _GroupSort, slots: Words, ranks: Ranks, code: Word, chain: int) -> Index:
    slot = _home(code)
    if slots[slot] != code:
        slot = _find_or_add(work, chain)
    return Index(ranks[slot])


@helper
def _seat_chains(work: _GroupSort, count: int) -> None:
    slots, ranks, hashes, buckets = work.slots, work.ranks, work.hashes, work.counts
    buckets.starts[: work.size + 1] = 0
    for i in range(count):
        buckets.bucket[i] = rank = _rank(work, slots, ranks, hashes[i], i)
        enter(buckets, i, rank)


@helper
def _count_chains(work: _GroupSort, count: int) -> None:
    """Neighbours mostly share a state, so they take turns at four counters and need not wait."""
    slots, ranks, hashes, turns = work.slots, work.ranks, work.hashes, work.turns
    used = work.size + 1
    for turn in range(4):
        turns[turn][:used] = 0
    a, b, c, d = turns[0], turns[1], turns[2], turns[3]
    hashes[count : count + 3] = _DROPPED
    for quad in range((count + 3) // 4):
        i = 4 * quad
        a[_rank(work, slots, ranks, hashes[i], i)] += 1
        b[_rank(work, slots, ranks, hashes[i + 1], i + 1)] += 1
        c[_rank(work, slots, ranks, hashes[i + 2], i + 2)] += 1
        d[_rank(work, slots, ranks, hashes[i + 3], i + 3)] += 1
    counts = work.counts.starts
    for rank in range(used):
        counts[rank] = a[rank] + b[rank] + c[rank] + d[rank]


@helper
def _rank_states(work: _GroupSort) -> None:
    work.sort_known(work.size)
    for rank in range(work.size):
        work.ranks[work.homes[work.known.order[rank]]] = rank
    work.credit -= _RANKING_COST * work.size


@helper
def _forget(work: _GroupSort) -> None:
    for k in range(work.size):
        work.slots[work.homes[k]] = 0
    work.size = work.credit = 0


@helper
def _count_groups(work: _GroupSort, count: int, seated: bool) -> bool:
    """Count the chains in each state, unless the dictionary would not pay."""
    # A pass over the whole dictionary must not dwarf the few chains in the tail of a stage.
    if work.resting or _STATES_A_CHAIN * count < work.size:
        work.resting = max(0, work.resting - 1)
        return False
    if work.credit < 0:
        _forget(work)
    work.credit = min(work.credit + count, _FULL_CREDIT)
    _hash_states(work, count)
    while True:
        known = work.ranks[0] = work.size
        if seated:
            _seat_chains(work, count)
        else:
            _count_chains(work, count)
        if work.size == known:
            return True
        seldom_repeat = work.size - known > 16 + count // 3  # a third of the chains are new
        if work.size == _STATES or seldom_repeat:
            _forget(work)
            work.resting = _REST
            return False
        _rank_states(work)


@kernel
def _sort(work: _GroupSort, count: int) -> int:
    if not _count_groups(work, count, True):
        return work.sort_chains(count)
    place(work.counts, count, work.size, work.chains.order)
    return signed(work.counts.starts[work.size])


@helper
def _write_runs(work: _GroupSort) -> int:
    """Write out each state as many times as it was counted, with few branches to mispredict."""
    states, _, order = work.known
    present, runs, counts = work.counts  # the first two buffers are free to hold the runs
    groups = unsigned(0)
    for rank in range(work.size):
        present[groups], runs[groups] = order[rank], counts[rank]
        groups += unsigned(counts[rank] > 0)
    written = 0
    for row in range(work.width):
        out, values = work.live[row], states[len(states) - work.width + row]
        written = 0
        for group in range(groups):
            end = written + signed(runs[group])
            while written < end:  # the next run overwrites the excess
                fill_block(out, written, values[present[group]])
                written += LANES
            written = end
    return written


@kernel
def _regroup(work: _GroupSort, count: int) -> int:
    # Chains that carry nothing but their state need not be moved: counting them is enough.
    if len(work.live) == work.width and count > work.size and _count_groups(work, count, False):
        return _write_runs(work)
    kept = _sort(work, count)
    gather(work.chains.table, work.chains.order, kept, work.live)
    return kept


def group_sorter(chains: Sortable, live: Floats, key: Sequence[int], width: int) -> BoundSort:
    """A stable sort by the rows `key`, and then by the first `width` rows, which fix the key."""
    size, fields = len(chains.order), [*key, *range(width)]
    states = padded_table(len(fields), _STATES)
    known = Sortable(states, np.ones(_STATES, np.uint8), zero_indices(_STATES))
    work = _GroupSort(
        chains,
        live,
        np.array(fields, np.int64),
        width,
        key_sort(chains, fields, exact=True),
        known,
        key_sort(known, range(len(fields)), exact=True),
        slots=np.zeros(1 << _SLOT_BITS, np.uint64),
        ranks=np.zeros(1 << _SLOT_BITS, np.uint16),
        homes=zero_indices(_STATES),
        hashes=np.zeros(size + 3, np.uint64),
        counts=make_buckets(size, _STATES),
        turns=np.zeros((4, _STATES + 5 * LANES), np.uint32),
    )
    work.slots[0] = _DROPPED
    return BoundSort(Plugin(_sort, work), lazy_plugin(_regroup, work))
