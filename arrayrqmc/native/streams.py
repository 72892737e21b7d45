"""Random numbers inside kernels.

NumPy's Philox gives each replication its own 256-bit seed. From there a stream is Blackman and
Vigna's xoshiro256++. A whole row of uniforms is one draw from it, stretched by the SplitMix64
mixer, which has no serial dependence and so vectorizes. The shifts and multipliers below are
those of the two published algorithms.
"""

import numpy as np

from arrayrqmc.native.arrays import Floats, Words
from arrayrqmc.native.kernels import helper, inline
from arrayrqmc.native.primitives import float_of

Word = np.uint64

GOLDEN = Word(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, whose multiples spread evenly
EXPONENT_BITS = Word(12)  # with the sign's; the other 52 bits of a float are its fraction
_ONE = np.float64(1.0).view(np.uint64)
SMALLEST_UNIFORM = 2.0**-53  # below it, 1 - u would round to 1
LARGEST_UNIFORM = 1 - SMALLEST_UNIFORM


def seeds(key: Words, first: int, count: int) -> Words:
    """The seeds of streams `first`, `first` + 1, ..., one a row, under a 128-bit key."""
    return np.random.Philox(key=key, counter=first).random_raw(4 * count).reshape(count, 4)


@inline
def _rotate(word: Word, bits: int) -> Word:
    return (word << Word(bits)) | (word >> Word(64 - bits))


@helper
def next_word(stream: Words) -> Word:
    """64 random bits."""
    a, b, c, d = stream[0], stream[1], stream[2], stream[3]
    stream[0] = a ^ d ^ b
    stream[1] = b ^ c ^ a
    stream[2] = c ^ a ^ (b << Word(17))
    stream[3] = _rotate(d ^ b, 45)
    return Word(_rotate(a + d, 23) + a)


@inline
def mix(word: Word) -> Word:
    """A bijection under which every input bit flips about half the output bits."""
    word = (word ^ (word >> Word(30))) * Word(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> Word(27))) * Word(0x94D049BB133111EB)
    return word ^ (word >> Word(31))


@inline
def unit(word: Word) -> float:
    """The midpoint of the cell of width 2**-52 that a binary fraction falls in: never 0 or 1."""
    value: float = float_of(_ONE | (word >> EXPONENT_BITS)) - LARGEST_UNIFORM
    return value


def units(words: Words) -> Floats:
    """`unit`, for an array in Python."""
    midpoints: Floats = ((words >> EXPONENT_BITS) + 0.5) * 2.0**-52
    return midpoints


@inline
def uniform(stream: Words) -> float:
    """One uniform on (0, 1)."""
    return unit(next_word(stream))


@inline
def below(stream: Words, count: int) -> int:
    """One of 0, ..., count - 1, uniformly."""
    return int(uniform(stream) * count)
