"""Sobol' points in natural order, where point i is the XOR of the direction numbers of i's bits.

With the rank of a chain as an implicit first coordinate, the first m points are well spread for
every m, so chains can stop without spoiling the rest. SciPy's Gray-code order has twice the
variance there.
"""

import functools
from dataclasses import dataclass

import numpy as np

from arrayrqmc.native.arrays import Floats, Indices, Words
from arrayrqmc.native.kernels import helper, kernel
from arrayrqmc.native.plugins import Plugin
from arrayrqmc.native.streams import Word, next_word, unit
from arrayrqmc.native.structs import Struct, struct
from arrayrqmc.points.base import PointSet, Request, fill_independent, power_of_two_advice

_LOW_BITS = 8
_BLOCK = 1 << _LOW_BITS
_SCIPY_DIMENSIONS = 21201
_UNBOUNDED = 1024  # later coordinates of a long path matter little, and are plain MC


@functools.lru_cache(maxsize=16)
def direction_numbers(dimension: int, bits: int) -> Words:
    """One row of `bits` binary fractions a coordinate."""
    if dimension == 1:  # van der Corput's, which spares the slow import of scipy.stats
        return np.array([[1 << (63 - bit) for bit in range(bits)]], np.uint64)
    from scipy.stats import qmc

    # In Gray-code order, point 2**(k+1) - 1 is direction number k by itself.
    engine, rows = qmc.Sobol(dimension, scramble=False), []
    for bit in range(bits):
        engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated)
        rows.append(engine.random(1)[0])
    return np.ascontiguousarray(np.ldexp(rows, 64).astype(np.uint64).T)


@struct
class _Net(Struct):
    request: Request
    directions: Words
    low: Words  # point i is low[i % _BLOCK] ^ high[i // _BLOCK], so no table of n points is kept
    high: Words


@helper
def _span_table(table: Words, origin: Word, directions: Words, size: int) -> None:
    table[0] = origin
    filled, bit = 1, 0
    while filled < size:
        upper, direction = table[filled:], directions[bit]
        for i in range(min(filled, size - filled)):
            upper[i] = table[i] ^ direction
        filled, bit = 2 * filled, bit + 1


@helper
def _fill_in_order(out: Floats, low: Words, high: Words, count: int) -> None:
    for start in range(0, count, _BLOCK):
        block, offset = out[start:], high[start >> _LOW_BITS]
        for i in range(min(_BLOCK, count - start)):
            block[i] = unit(low[i] ^ offset)


@helper
def _fill_by_index(out: Floats, low: Words, high: Words, index: Indices, count: int) -> None:
    for i in range(count):
        out[i] = unit(low[index[i] & (_BLOCK - 1)] ^ high[index[i] >> _LOW_BITS])


@kernel
def _fill(net: _Net, count: int) -> int:
    request = net.request
    span = request.span or count
    for row in range(request.rows):
        out, coordinate = request.u[row], request.coordinate + row
        if coordinate >= len(net.directions):
            fill_independent(out, request.stream, count)
            continue
        directions = net.directions[coordinate]
        _span_table(net.low, next_word(request.stream), directions, min(span, _BLOCK))
        _span_table(net.high, Word(0), directions[_LOW_BITS:], (span - 1 >> _LOW_BITS) + 1)
        if request.span:
            _fill_by_index(out, net.low, net.high, request.index, count)
        else:
            _fill_in_order(out, net.low, net.high, count)
    return 0


@dataclass(frozen=True)
class Sobol(PointSet):
    """Sobol' points with a random digital shift. They are best when n is a power of two.

    The direction numbers are SciPy's, from Joe and Kuo.
    """

    def advice(self, n: int) -> str | None:
        return power_of_two_advice(n)

    def bind(self, request: Request, n: int, dimension: int | None) -> Plugin:
        capacity = request.u.shape[1]
        dimension = min(dimension or _UNBOUNDED, _SCIPY_DIMENSIONS)
        directions = direction_numbers(dimension, capacity.bit_length())
        low, high = np.zeros(_BLOCK, np.uint64), np.zeros(capacity // _BLOCK + 1, np.uint64)
        return Plugin(_fill, _Net(request, directions, low, high))
