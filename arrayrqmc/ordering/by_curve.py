"""Order the chains along a Hilbert curve.

Each coordinate is first replaced by the normal score of its rank, so the curve fits any scale,
skew or outlier.

The curve visits the 2**d children of a cube in Gray-code order, and each child holds a smaller
copy of it, reflected and with its axes exchanged so that the copies join. To locate a point, go
down from the coarsest level. At each, the digits say which child holds the point; undo that child's
reflections and exchanges on the finer digits. The digits that result are
the Gray code of the position.
"""

import numpy as np

from arrayrqmc.distributions.normal import normal_quantile
from arrayrqmc.native import Floats, Indices, Plugin, Struct, Words, helper, kernel
from arrayrqmc.native.primitives import bit_length, signed
from arrayrqmc.native.streams import Word
from arrayrqmc.ordering.base import Sortable
from arrayrqmc.ordering.by_key import Index, key_sort
from arrayrqmc.ordering.coordinates import Coordinates, find_varying, sort_along

_DIGITS = 52  # a position must fit in a float


def _spread_bytes() -> Words:
    """By the number of axes and by byte, its bits set that far apart."""
    axes, byte, bit = np.ix_(*(np.arange(size, dtype=np.uint64) for size in (_DIGITS + 1, 256, 8)))
    return np.asarray(np.bitwise_or.reduce((byte >> bit & Word(1)) << axes * bit, axis=2))


_SPREAD = _spread_bytes()


class _HilbertSort(Struct):
    coordinates: Coordinates
    cells: Indices
    codes: Words
    positions: Floats
    sort_positions: Plugin
    cell_of: Indices  # by rank, for `scored` chains and `bits` bits
    scored: int = 0
    bits: int = 0


@helper
def _descend(lead: Indices, own: Indices, level: int, count: int) -> None:
    """If a digit is set, reflect the leading axis below it; if not, exchange the two axes."""
    finer, digit = Index((1 << level) - 1), Index(1 << level)
    for i in range(count):
        is_set = Index(Index(0) - Index(Index(own[i] & digit) != 0))  # all ones, or all zeros
        first, second = lead[i], own[i]
        exchanged = Index((first ^ second) & finer & ~is_set)
        lead[i] = first ^ exchanged ^ (finer & is_set)
        own[i] = second ^ exchanged


@helper
def _descend_lead(lead: Indices, level: int, count: int) -> None:
    """`_descend` on the leading axis itself, where two names for one row would not vectorize."""
    finer, digit = Index((1 << level) - 1), Index(1 << level)
    for i in range(count):
        lead[i] ^= finer if Index(lead[i] & digit) else Index(0)


@helper
def _interleave(cells: Indices, bits: int, count: int, codes: Words) -> None:
    """Join the rows' digits, level by level from the coarsest."""
    axes = len(cells)
    for i in range(count):
        codes[i] = 0
    for axis in range(axes):
        row, spread = cells[axis], _SPREAD[axes]
        for level in range(0, bits, 8):
            place = Word(level * axes + axes - 1 - axis)
            for i in range(count):
                codes[i] |= spread[np.uint8(row[i] >> Index(level))] << place


@kernel
def locate(cells: Indices, bits: int, count: int, codes: Words, positions: Floats) -> None:
    """The position on the curve of each column of `cells`, which has `bits` bits a row."""
    for level in range(bits - 1, 0, -1):
        _descend_lead(cells[0], level, count)
        for axis in range(1, len(cells)):
            _descend(cells[0], cells[axis], level, count)
    _interleave(cells, bits, count, codes)
    for i in range(count):
        code = codes[i]
        for shift in range(6):  # undo the Gray code, by a running XOR over all 2**6 bits
            code ^= code >> Word(1 << shift)
        positions[i] = signed(code)


@helper
def _score_ranks(work: _HilbertSort, kept: int, bits: int) -> None:
    """Space the ranks as normal scores: evenly spaced, a tail's cells would be long and thin."""
    work.scored, work.bits = kept, bits
    half, cell_of = 0.5 * (1 << bits), work.cell_of
    scale = half / -normal_quantile(0.25 / max(kept, 1))
    for rank in range(kept):
        cell_of[rank] = np.int32(half + scale * normal_quantile((rank + 0.5) / kept))


@kernel
def _sort(work: _HilbertSort, count: int) -> int:
    coordinates = work.coordinates
    axes = min(find_varying(coordinates, count), _DIGITS)
    if axes == 1:
        return sort_along(coordinates, 0, count)
    bits = min(bit_length(count) + 1, _DIGITS // axes)
    for axis in range(axes):
        kept = sort_along(coordinates, axis, count)
        if (kept, bits) != (work.scored, work.bits):
            _score_ranks(work, kept, bits)
        order, cells, cell_of = coordinates.orders[axis], work.cells[axis], work.cell_of
        for rank in range(kept):
            cells[order[rank]] = cell_of[rank]
    locate(work.cells[:axes], bits, count, work.codes, work.positions)
    return work.sort_positions(count)


def hilbert_sort(coordinates: Coordinates) -> Plugin:
    _, keep, order = coordinates.chains
    positions = np.zeros((1, len(order)))
    work = _HilbertSort(
        coordinates,
        np.zeros_like(coordinates.orders),
        np.zeros(len(order), np.uint64),
        positions[0],
        key_sort(Sortable(positions, keep, order), [0]),
        np.zeros(len(order), np.uint32),
    )
    return Plugin(_sort, work)
