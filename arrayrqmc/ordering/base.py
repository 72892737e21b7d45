"""What every sort reads and writes, and the sort that only drops chains."""

from typing import NamedTuple

import numpy as np

from arrayrqmc.native.arrays import Flags, Floats, Indices
from arrayrqmc.native.kernels import helper, inline, kernel
from arrayrqmc.native.plugins import Plugin
from arrayrqmc.native.primitives import bits_of, float_of, signed
from arrayrqmc.native.streams import Word
from arrayrqmc.native.structs import Struct, struct

_SIGN = Word(1 << 63)


class Chains(NamedTuple):
    """A sort puts first in `order` the columns of `table` marked in `keep`, and counts them."""

    table: Floats
    keep: Flags
    order: Indices


@inline
def ordinal(value: float) -> Word:
    """A word that increases with the float, on a nearly logarithmic scale."""
    bits = bits_of(value + 0.0)  # the sum makes -0.0 equal to 0.0
    return Word(bits ^ (Word(np.int64(bits) >> 63) | _SIGN))


@inline
def from_ordinal(word: Word) -> float:
    value: float = float_of(word ^ (Word(np.int64(~word) >> 63) | _SIGN))
    return value


@struct
class _Unsorted(Struct):
    chains: Chains


@kernel
def _list_kept(data: _Unsorted, count: int) -> int:
    _, keep, order = data.chains
    kept = Word(0)
    for i in range(count):
        order[kept] = i
        kept += Word(keep[i])
    return signed(kept)


def unsorted(chains: Chains) -> Plugin:
    """Leave the kept chains in their present order."""
    return Plugin(_list_kept, _Unsorted(chains))


@helper
def gather(source: Floats, picks: Indices, count: int, target: Floats) -> None:
    """Fill every row of `target` with the picked columns of `source`."""
    for row in range(len(target)):
        values, out = source[row], target[row]
        for i in range(count):
            out[i] = values[picks[i]]


class Sorter(NamedTuple):
    """Two plug-ins that return the number of kept chains."""

    rank: Plugin  # writes their order
    regroup: Plugin  # copies them, in order, into the table of live chains


@struct
class _Regrouping(Struct):
    chains: Chains
    live: Floats
    sort: Plugin


@kernel
def _sort_and_gather(data: _Regrouping, count: int) -> int:
    kept = data.sort(count)
    gather(data.chains.table, data.chains.order, kept, data.live)
    return kept


def sorter(sort: Plugin, chains: Chains, live: Floats) -> Sorter:
    """Complete a sort with the plain way to regroup."""
    return Sorter(sort, Plugin(_sort_and_gather, _Regrouping(chains, live, sort)))
