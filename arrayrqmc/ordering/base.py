"""What every sort reads and writes, and the sort that only drops chains."""

from typing import NamedTuple

import numpy as np

from arrayrqmc.native.arrays import Flags, Floats, Indices
from arrayrqmc.native.kernels import inline, kernel
from arrayrqmc.native.plugins import Plugin
from arrayrqmc.native.primitives import bits_of, float_of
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
    return np.int64(kept)  # type: ignore[return-value]


def unsorted(chains: Chains) -> Plugin:
    """Leave the kept chains in their present order."""
    return Plugin(_list_kept, _Unsorted(chains))
