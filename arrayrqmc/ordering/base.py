"""What every sort reads and writes, and the sort that only drops chains."""

from typing import NamedTuple

import numpy as np

from arrayrqmc.native import (
    Flags,
    Floats,
    Indices,
    Plugin,
    Struct,
    helper,
    inline,
    kernel,
    lazy_plugin,
)
from arrayrqmc.native.primitives import bits_of, signed
from arrayrqmc.native.streams import Word

_SIGN = Word(1 << 63)
_LEAST_RUN = 64  # chains, on average, for a copy in runs to beat one by index


class Sortable(NamedTuple):
    """A sort puts first in `order` the columns of `table` marked in `keep`, and counts them."""

    table: Floats
    keep: Flags
    order: Indices


@inline
def ordinal(value: float) -> Word:
    """A word that increases with the float, on a nearly logarithmic scale."""
    bits = bits_of(value + 0.0)  # the sum makes -0.0 equal to 0.0
    return Word(bits ^ (Word(np.int64(bits) >> 63) | _SIGN))


class _Unsorted(Struct):
    chains: Sortable


@kernel
def _list_kept(data: _Unsorted, count: int) -> int:
    _, keep, order = data.chains
    kept = Word(0)
    for i in range(count):
        order[kept] = i
        kept += Word(keep[i])
    return signed(kept)


def unsorted(chains: Sortable) -> Plugin:
    """Leave the kept chains in their present order."""
    return lazy_plugin(_list_kept, _Unsorted(chains))


@helper
def gather(source: Floats, columns: Indices, count: int, target: Floats) -> None:
    """Fill every row of `target` with these `columns` of `source`."""
    for row in range(len(target)):
        values, out = source[row], target[row]
        for i in range(count):
            out[i] = values[columns[i]]


class BoundSort(NamedTuple):
    """Two plug-ins that return the number of kept chains."""

    rank: Plugin  # writes their order
    regroup: Plugin  # copies them, in order, into the table of live chains


class _Regrouping(Struct):
    chains: Sortable
    live: Floats
    sort: Plugin


@kernel
def _sort_and_gather(data: _Regrouping, count: int) -> int:
    kept = data.sort(count)
    gather(data.chains.table, data.chains.order, kept, data.live)
    return kept


def sorter(sort: Plugin, chains: Sortable, live: Floats) -> BoundSort:
    """Complete a sort with the plain way to regroup."""
    return BoundSort(sort, lazy_plugin(_sort_and_gather, _Regrouping(chains, live, sort)))


@kernel
def _compact(data: _Regrouping, count: int) -> int:
    """Where few chains are dropped, those between them are copied in runs, which vectorizes."""
    table, keep, _ = data.chains
    kept = 0
    for i in range(count):
        kept += keep[i]
    if (count - kept) * _LEAST_RUN > count:
        return _sort_and_gather(data, count)
    first = done = 0
    while done < kept:
        end = count if kept - done == count - first else first
        while end < count and keep[end]:
            end += 1
        for row in range(len(data.live)):
            values, out = table[row][first:end], data.live[row][done:]
            for i in range(len(values)):
                out[i] = values[i]
        first, done = end + 1, done + end - first
    return kept


def compactor(chains: Sortable, live: Floats) -> BoundSort:
    """Leave the kept chains in their present order."""
    sort = unsorted(chains)
    return BoundSort(sort, lazy_plugin(_compact, _Regrouping(chains, live, sort)))
