"""Sobol' points in natural order. With i = Σ b_k 2^k and the direction numbers v_k,

    point i = b_0 v_0 XOR b_1 v_1 XOR ... XOR shift.

A word is a binary fraction, whose first digit is its top bit. With the rank of a chain as an
implicit first coordinate, the first m points are well spread for every m, so chains can stop
without spoiling the rest. SciPy's Gray-code order has twice the variance there.
"""

import functools
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from arrayrqmc.checks import one_of, set_fields
from arrayrqmc.native import Floats, Indices, Plugin, Struct, Words, cache, helper, kernel
from arrayrqmc.native.primitives import bit_length, bits_of, signed
from arrayrqmc.native.streams import (
    EXPONENT_BITS,
    GOLDEN,
    LARGEST_UNIFORM,
    Word,
    mix,
    next_word,
    unit,
)
from arrayrqmc.points.base import (
    PointSet,
    Request,
    Shape,
    check_dimension,
    fill_independent,
    power_of_two_advice,
)

_TOP_BIT = 63
_ONE_HALF = Word(1 << _TOP_BIT)
_LOW_BITS = 8  # of a point's index, whose 256 words stay in the first-level cache
_BLOCK = 1 << _LOW_BITS
_TREE_LEVELS = 6  # a tree of this depth has 63 coins, which one hash can supply
_SCIPY_DIMENSIONS = 21201
_KEPT_DIMENSIONS, _KEPT_BITS = 128, 19  # SciPy takes a twentieth of a second to give so many


def _ask_scipy(dimension: int, bits: int) -> Words:
    from scipy.stats import qmc

    # In Gray-code order, point 2**(k+1) - 1 is direction number k by itself.
    engine, rows = qmc.Sobol(dimension, scramble=False), []
    for bit in range(bits):
        engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated)
        rows.append(engine.random(1)[0])
    return np.ascontiguousarray(np.ldexp(rows, 64).astype(np.uint64).T)


@functools.lru_cache(maxsize=16)
def direction_numbers(dimension: int, bits: int) -> Words:
    """One row of `bits` binary fractions a coordinate.

    Importing `scipy.stats` takes longer than many a run, so those for a step are kept on disk.
    """
    if dimension == 1:  # van der Corput's
        return np.array([[1 << (_TOP_BIT - bit) for bit in range(bits)]], np.uint64)
    if dimension > _KEPT_DIMENSIONS or bits > _KEPT_BITS:
        return _ask_scipy(dimension, bits)
    name = f"sobol-{scipy.__version__}"
    if not (content := cache.load(name)):
        cache.save(name, content := _ask_scipy(_KEPT_DIMENSIONS, _KEPT_BITS).tobytes())
    return np.frombuffer(content, np.uint64).reshape(-1, _KEPT_BITS)[:dimension, :bits].copy()


class _Net(Struct):
    request: Request
    directions: Words
    linear: bool
    nested: bool
    scrambled: Words  # the scrambled directions, then the columns of the matrix
    low: Words  # point i is low[i % _BLOCK] ^ high[i // _BLOCK], so no table of n points is kept
    high: Words


@helper
def _scramble_linearly(directions: Words, bits: int, stream: Words, out: Words) -> None:
    """Multiply by a random lower triangular matrix with ones on its diagonal."""
    base, columns = next_word(stream), out[len(directions) :]
    for digit in range(bits):
        columns[digit] = (mix(base * Word(2 * digit + 1)) | _ONE_HALF) >> Word(digit)
    for k in range(bits):
        digits, product = directions[k], Word(0)
        while digits:
            place = bit_length(signed(digits >> Word(1)))
            digits ^= Word(1) << Word(place)
            product ^= columns[_TOP_BIT - place]
        out[k] = product


@helper
def _scramble_nested(out: Floats, bits: int, stream: Words, count: int) -> None:
    """Flip each digit by a coin that depends on the digits before it.

    The coins form a binary tree, of which one hash holds six levels. After `bits` digits every
    point is alone in its cell, so that the remaining ones are independent.
    """
    for first in range(0, bits + _TREE_LEVELS, _TREE_LEVELS):
        key, alone = next_word(stream), first >= bits
        for i in range(count):
            word = bits_of(out[i] + LARGEST_UNIFORM) << EXPONENT_BITS  # undoes `unit`
            earlier = word >> Word(1) >> Word(_TOP_BIT - first)  # one shift cannot be by 64
            coins = mix(key + earlier * GOLDEN)
            # The next digits under a leading 1. Each prefix of that is the number of a coin.
            path = (word << Word(first)) >> Word(64 - _TREE_LEVELS) | Word(1 << _TREE_LEVELS)
            flips = Word(0)
            for level in range(_TREE_LEVELS):
                coin = (coins >> (path >> Word(_TREE_LEVELS - level))) & Word(1)
                flips |= coin << Word(_TOP_BIT - level)
            out[i] = unit(word ^ ((coins if alone else flips) >> Word(first)))


@helper
def _span_table(table: Words, origin: Word, directions: Words, size: int) -> None:
    """Fill `table` with `origin` XOR each combination of the directions, by doubling."""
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
    bits = bit_length(span - 1)
    for row in range(request.rows):
        out, coordinate = request.u[row], request.coordinate + row
        if coordinate >= len(net.directions):
            fill_independent(out, request.stream, count)
            continue
        directions = net.directions[coordinate]
        if net.linear:
            _scramble_linearly(directions, bits, request.stream, net.scrambled)
            directions = net.scrambled
        _span_table(net.low, next_word(request.stream), directions, min(span, _BLOCK))
        _span_table(net.high, Word(0), directions[_LOW_BITS:], (span - 1 >> _LOW_BITS) + 1)
        if request.span:
            _fill_by_index(out, net.low, net.high, request.index, count)
        else:
            _fill_in_order(out, net.low, net.high, count)
        if net.nested:
            _scramble_nested(out, bits, request.stream, count)
    return 0


@dataclass(frozen=True)
class Sobol(PointSet):
    """Randomized Sobol' points, with SciPy's direction numbers.

    Any n gives an unbiased estimate, but the points are most even when n is a power of two.

    Parameters
    ----------
    scramble : {"linear", "shift", "nested"}, optional
        The randomization. ``"linear"`` is a random linear matrix scramble followed by a digital
        shift. ``"shift"`` is the digital shift alone, which can have a far larger variance on
        smooth problems. ``"nested"`` is Owen's nested uniform scrambling. It gives an integral the
        same variance as the linear scramble and is slower, but its replications are nearer to
        normal when a single smooth step decides the result.

    References
    ----------
    - Sobol' (1967). On the distribution of points in a cube and the approximate evaluation of
      integrals.
    - Joe and Kuo (2008). Constructing Sobol' sequences with better two-dimensional projections.
    - Matoušek (1998). On the L2-discrepancy for anchored boxes.
    - Owen (1995). Randomly permuted (t,m,s)-nets and (t,s)-sequences.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> option = aq.models.asian_call()
    >>> result = aq.estimate(option, sampler=aq.ArrayRQMC(aq.Sobol("nested")), n=1024, rng=1)
    >>> abs(result.mean - option.exact) < 0.05
    True
    """

    scramble: Literal["linear", "shift", "nested"] = "linear"

    def __post_init__(self) -> None:
        scramble = one_of("scramble", self.scramble, ["linear", "shift", "nested"])
        set_fields(self, scramble=scramble)

    def advice(self, n: int) -> str | None:
        return power_of_two_advice(n)

    def check(self, shape: Shape) -> None:
        check_dimension("Sobol", shape, _SCIPY_DIMENSIONS)

    def bind(self, request: Request, shape: Shape) -> Plugin:
        capacity = request.u.shape[1]
        bits = max(capacity.bit_length(), _LOW_BITS)
        net = _Net(
            request,
            direction_numbers(min(shape.dimension, _SCIPY_DIMENSIONS), bits),
            linear=self.scramble == "linear",
            nested=self.scramble == "nested",
            scrambled=np.zeros(2 * bits, np.uint64),
            low=np.zeros(_BLOCK, np.uint64),
            high=np.zeros(capacity // _BLOCK + 1, np.uint64),
        )
        return Plugin(_fill, net)
