"""A counting sort on the quantized key, with ties broken by further fields.

The key is spread over about one bucket a chain. Chains that share a bucket stay in their old
order, which costs no variance while the bucket is small. A crowded bucket, from ties, skew or an
outlier, is sorted again over its own range on a logarithmic scale, and by the next field once the
range is a single value. Each such pass uses up at least two of a field's 64 bits, so the work is
linear in the worst case.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arrayrqmc.native import Plugin, Struct, helper, inline, kernel, lazy_plugin
from arrayrqmc.native.arrays import Flags, Floats, Indices, Integers, Words, zero_indices
from arrayrqmc.native.primitives import (
    LANES,
    bits_of,
    float_max,
    float_min,
    float_of,
    scan_block,
    signed,
    unsigned_max,
    unsigned_min,
)
from arrayrqmc.native.streams import Word
from arrayrqmc.ordering.base import BoundSort, Sortable, gather, ordinal

Index = np.uint32
Fields = Sequence[int] | Integers

_LAST_WORD = Word(2**64 - 1)
_CACHED = 1 << 12  # beyond this many chains, fewer buckets are faster and just as good
_MOST_BUCKETS = 1 << 17  # their counts take 512 KB, which still fits the second-level cache
# A bucket is crowded above this many times its due. Among few chains, one bucket is a large share
# of them all, so the bound falls with their number.
_MOST_CROWD, _LEAST_CROWD, _CHAINS_A_CROWD = 32, 4, 8


class Buckets(NamedTuple):
    """The buffers of a counting sort."""

    bucket: Indices
    seat: Indices  # each chain's place within its bucket
    starts: Indices  # first each bucket's count, then where it starts


def make_buckets(chains: int, buckets: int) -> Buckets:
    return Buckets(zero_indices(chains), zero_indices(chains), zero_indices(buckets + 2 * LANES))


@inline
def enter(counts: Buckets, chain: int, bucket: Index) -> None:
    """Count a chain in. Noting its seat now spares `place` a second chain of increments."""
    seat = counts.starts[bucket]
    counts.seat[chain], counts.starts[bucket] = seat, seat + 1


class _KeySort(Struct):
    chains: Sortable
    live: Floats  # where `_regroup` puts them
    fields: Integers  # rows of the table: the key, then the tie-breakers
    exact: bool
    tidy: bool  # whether to break the ties inside small buckets too
    counts: Buckets
    spare: Indices
    ordinals: Words
    crowds: Indices  # a stack of (start, end, field), still to be sorted
    pending: int = 0


@helper
def key_range(key: Floats, keep: Flags, count: int) -> tuple[float, float]:
    """The lowest and the highest key of the kept chains."""
    lowest, highest = math.inf, -math.inf
    for i in range(count):
        kept = Word(0) - Word(keep[i])  # all ones, or all zeros; a test would not vectorize
        own = bits_of(key[i]) & kept
        lowest = float_min(lowest, float_of(own | (bits_of(math.inf) & ~kept)))
        highest = float_max(highest, float_of(own | (bits_of(-math.inf) & ~kept)))
    return lowest, highest


@helper
def _quantize(key: Floats, keep: Flags, count: int, bucket: Indices, buckets: int) -> None:
    """Spread the kept chains over `buckets` buckets. The others go to one more, at the end."""
    lowest, highest = key_range(key, keep, count)
    scale = (buckets - 0.5) / (highest - lowest)  # the highest key lands inside the last bucket
    usable = 0.0 < scale < math.inf
    for i in range(count):
        position = (key[i] - lowest) * scale if usable else 0.0
        bucket[i] = np.int32(position if keep[i] else buckets)


@helper
def _count(counts: Buckets, count: int, buckets: int) -> None:
    counts.starts[:buckets] = 0
    for i in range(count):
        enter(counts, i, counts.bucket[i])


@helper
def _find_starts(starts: Indices, buckets: int) -> int:
    """Turn counts into starts, and return the largest. A bucket of dropped chains may follow."""
    total, largest = Index(0), Index(0)
    for b in range(buckets):
        largest = unsigned_max(largest, starts[b])
    for b in range(0, buckets + 1, LANES):
        total = scan_block(starts, b, total)
    return signed(largest)


@helper
def _list_members(counts: Buckets, count: int, order: Indices) -> None:
    bucket, seat, starts = counts
    for i in range(count):
        order[starts[bucket[i]] + seat[i]] = i


@helper
def place(counts: Buckets, count: int, buckets: int, order: Indices) -> int:
    """List the members of the counted buckets in order, and return the largest count."""
    largest = _find_starts(counts.starts, buckets)
    _list_members(counts, count, order)
    return largest


@inline
def _push(work: _KeySort, start: int, end: int, field: int) -> None:
    crowd = work.crowds[work.pending]
    crowd[0], crowd[1], crowd[2] = start, end, field
    work.pending += 1


@helper
def _push_crowds(work: _KeySort, offset: int, buckets: int, field: int, crowd: int) -> None:
    starts = work.counts.starts
    for b in range(buckets):
        start, end = signed(starts[b]), signed(starts[b + 1])
        if end - start > crowd:
            _push(work, offset + start, offset + end, field)


@helper
def _refine(work: _KeySort, start: int, end: int, field: int, crowd: int) -> None:
    """Sort the crowd ``order[start:end]`` by one field, and push the crowds that remain."""
    values, members = work.chains.table[work.fields[field]], work.chains.order[start:end]
    ordinals = work.ordinals
    bucket = work.counts.bucket
    spare = work.spare
    size = len(members)
    lowest, highest = _LAST_WORD, Word(0)
    for i in range(size):
        spare[i] = members[i]
        ordinals[i] = word = ordinal(values[members[i]])
        lowest = unsigned_min(lowest, word)
        highest = unsigned_max(highest, word)
    if lowest == highest:
        if field + 1 < len(work.fields):
            _push(work, start, end, field + 1)
        return
    buckets = min(size, _MOST_BUCKETS)
    scale = (buckets - 0.5) / float(highest - lowest)
    for i in range(size):
        bucket[i] = np.int32(float(ordinals[i] - lowest) * scale)
    _count(work.counts, size, buckets)
    largest = place(work.counts, size, buckets, members)
    for i in range(size):
        members[i] = spare[members[i]]
    if largest > crowd:
        _push_crowds(work, start, buckets, field, crowd)


@inline
def _precedes(table: Floats, fields: Integers, a: int, b: int) -> bool:
    for row in fields:
        if table[row, a] != table[row, b]:
            return bool(table[row, a] < table[row, b])
    return False


@helper
def _finish(work: _KeySort, count: int) -> None:
    """Insertion within the small buckets: of every chain if exact, else only among equal keys."""
    table, _, order = work.chains
    fields, exact = work.fields, work.exact
    key = table[fields[0]]
    for i in range(1, count):
        chain, j = order[i], i
        while j > 0 and (exact or key[order[j - 1]] == key[chain]):
            if not _precedes(table, fields, chain, order[j - 1]):
                break
            order[j] = order[j - 1]
            j -= 1
        order[j] = chain


@helper
def _deal(work: _KeySort, count: int) -> tuple[int, int, bool]:
    """Count the chains into buckets. Return how many, what makes a crowd, and if there is one."""
    table, keep, _ = work.chains
    buckets = min(count if count < _CACHED else count // 2, _MOST_BUCKETS)
    crowd = min(_MOST_CROWD, _LEAST_CROWD + count // _CHAINS_A_CROWD) * (count // buckets)
    _quantize(table[work.fields[0]], keep, count, work.counts.bucket, buckets)
    _count(work.counts, count, buckets + 1)
    return buckets, crowd, _find_starts(work.counts.starts, buckets) > crowd


@helper
def _order_dealt(work: _KeySort, count: int, buckets: int, crowd: int, crowded: bool) -> int:
    _list_members(work.counts, count, work.chains.order)
    kept = signed(work.counts.starts[buckets])
    if crowded:
        _push_crowds(work, 0, buckets, 0, crowd)
    while work.pending:
        work.pending -= 1
        top = work.crowds[work.pending]
        _refine(work, signed(top[0]), signed(top[1]), signed(top[2]), min(crowd, _MOST_CROWD))
    if work.exact or work.tidy:
        _finish(work, kept)
    return kept


@kernel
def _sort(work: _KeySort, count: int) -> int:
    return _order_dealt(work, count, *_deal(work, count))


@kernel
def _regroup(work: _KeySort, count: int) -> int:
    live = work.live
    buckets, crowd, crowded = _deal(work, count)
    if crowded or work.tidy or len(live) > 1:
        kept = _order_dealt(work, count, buckets, crowd, crowded)
        gather(work.chains.table, work.chains.order, kept, live)
        return kept
    # A chain that is one number goes straight to its place, which saves a pass.
    bucket, seat, starts = work.counts
    values, out = work.chains.table[0], live[0]
    for i in range(count):
        out[starts[bucket[i]] + seat[i]] = values[i]
    return signed(starts[buckets])


def _make(chains: Sortable, live: Floats, fields: Fields, exact: bool, tidy: bool) -> _KeySort:
    size = len(chains.order)
    return _KeySort(
        chains,
        live,
        np.asarray(fields, np.int64),
        exact,
        tidy,
        make_buckets(size, min(size, _MOST_BUCKETS)),
        spare=zero_indices(size),
        ordinals=np.zeros(size, np.uint64),
        crowds=np.zeros((size // _LEAST_CROWD + 1, 3), np.uint32),
    )


def key_sort(chains: Sortable, fields: Fields, exact: bool = False, tidy: bool = False) -> Plugin:
    """Sort by the rows `fields` of the table. If `exact`, as a stable lexicographic sort does.

    An array of fields is not copied, so that its owner can change the key between calls.
    """
    return Plugin(_sort, _make(chains, np.zeros((0, 0)), fields, exact, tidy))


def key_sorter(chains: Sortable, live: Floats, fields: Fields, tidy: bool) -> BoundSort:
    """`key_sort`, with its way to regroup."""
    work = _make(chains, live, fields, False, tidy)
    return BoundSort(lazy_plugin(_sort, work), lazy_plugin(_regroup, work))
