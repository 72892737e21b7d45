"""An exact sort for discrete chains, where thousands of them share a few hundred states.

A dictionary, kept from step to step, gives the rank of each state that has been seen. Sorting is
then one look-up a chain and a counting sort. When states seldom repeat, the dictionary rests and
the chains are sorted directly. Both ways give the same order, so what a thread happens to have
seen in earlier replications cannot change a result.
"""

from collections.abc import Sequence

import numpy as np

from arrayrqmc.native.arrays import Floats, Indices, Integers, Words, indices, table
from arrayrqmc.native.kernels import helper, inline, kernel
from arrayrqmc.native.plugins import Plugin
from arrayrqmc.native.primitives import bits_of
from arrayrqmc.native.streams import GOLDEN, Word, mix
from arrayrqmc.native.structs import Struct, struct
from arrayrqmc.ordering.base import Chains
from arrayrqmc.ordering.by_key import key_sort, place

_STATES = 1 << 13
_SLOTS = 4 * _STATES
_RANK = Word(0xFFFF)  # a slot holds 48 bits of a state's hash, then its rank
_OCCUPIED = Word(1 << 16)
_DROPPED = _OCCUPIED  # the hash of every chain that is not kept, whose home is slot 0
_RANKING_COST = 8  # ranking one state costs about as much as looking up this many chains
_FULL_CREDIT = 1 << 21
_REST = 64


@struct
class _Groups(Struct):
    chains: Chains
    fields: Integers
    sort_chains: Plugin
    known: Chains
    sort_known: Plugin
    slots: Words
    homes: Indices  # the slot of each known state
    hashes: Words
    bucket: Indices
    ends: Indices
    size: int = 0
    credit: int = _FULL_CREDIT  # look-ups made, less the cost of the rankings
    resting: int = 0


@helper
def _hash_states(work: _Groups, count: int) -> None:
    states, keep, _ = work.chains
    hashes = work.hashes
    hashes[:count] = GOLDEN
    for row in work.fields:
        values: Floats = states[row]
        for i in range(count):
            word = (hashes[i] ^ bits_of(values[i] + 0.0)) * GOLDEN
            hashes[i] = word ^ (word >> Word(32))
    for i in range(count):
        hashes[i] = (mix(hashes[i]) | _OCCUPIED) if keep[i] else _DROPPED


@inline
def _home(code: Word) -> Word:
    return (code >> Word(17)) & Word(_SLOTS - 1)


@helper
def _find_or_add(work: _Groups, chain: int) -> Word:
    slots, code = work.slots, work.hashes[chain]
    slot = _home(code)
    while slots[slot] and (slots[slot] ^ code) > _RANK:
        slot = (slot + Word(1)) & Word(_SLOTS - 1)
    if not slots[slot] and work.size < _STATES:
        slots[slot], work.homes[work.size] = code & ~_RANK, slot
        for k in range(len(work.fields)):
            work.known.table[k, work.size] = work.chains.table[work.fields[k], chain]
        work.size += 1
    return Word(slots[slot])


@helper
def _count_ranks(work: _Groups, count: int) -> None:
    slots, hashes, bucket, ends = work.slots, work.hashes, work.bucket, work.ends
    slots[0] = _DROPPED | Word(work.size)
    ends[: work.size + 1] = 0
    for i in range(count):
        entry = slots[_home(hashes[i])]
        if (entry ^ hashes[i]) > _RANK:
            entry = _find_or_add(work, i)
        bucket[i] = entry & _RANK
        ends[entry & _RANK] += 1


@helper
def _rank_states(work: _Groups) -> None:
    work.sort_known(work.size)
    for rank in range(work.size):
        slot = work.homes[work.known.order[rank]]
        work.slots[slot] = (work.slots[slot] & ~_RANK) | Word(rank)
    work.credit -= _RANKING_COST * work.size


@helper
def _forget(work: _Groups) -> None:
    for k in range(work.size):
        work.slots[work.homes[k]] = 0
    work.size = work.credit = 0


@kernel
def _sort(work: _Groups, count: int) -> int:
    # A pass over the whole dictionary must not dwarf the few chains in the tail of a stage.
    if work.resting or 32 * count < work.size:
        work.resting = max(0, work.resting - 1)
        return work.sort_chains(count)
    if work.credit < 0:
        _forget(work)
    work.credit = min(work.credit + count, _FULL_CREDIT)
    known = work.size
    _hash_states(work, count)
    _count_ranks(work, count)
    if work.size == _STATES or work.size - known > 16 + count // 3:
        _forget(work)
        work.resting = _REST
        return work.sort_chains(count)
    if work.size > known:
        _rank_states(work)
        _count_ranks(work, count)
    dropped = np.int64(work.ends[work.size])
    place(work.bucket, count, work.ends, work.size + 1, work.chains.order)
    return count - dropped  # type: ignore[return-value]


def group_sort(chains: Chains, fields: Sequence[int]) -> Plugin:
    """A stable lexicographic sort by the rows `fields` of the table."""
    size = len(chains.order)
    known = Chains(table(len(fields), _STATES), np.ones(_STATES, np.uint8), indices(_STATES))
    work = _Groups(
        chains,
        np.array(fields, np.int64),
        key_sort(chains, fields, exact=True),
        known,
        key_sort(known, range(len(fields)), exact=True),
        slots=np.zeros(_SLOTS, np.uint64),
        homes=indices(_STATES),
        hashes=np.zeros(size, np.uint64),
        bucket=indices(size),
        ends=indices(_STATES + 1),
    )
    return Plugin(_sort, work)
