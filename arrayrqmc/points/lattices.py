"""Rank-1 lattices: coordinate j of point i is i z_j / n plus a random shift, modulo 1.

Fractions are kept as 64-bit words, so that the modulo is an integer overflow.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from arrayrqmc.errors import whole_number
from arrayrqmc.native.arrays import Words
from arrayrqmc.native.kernels import inline, kernel
from arrayrqmc.native.plugins import Plugin
from arrayrqmc.native.streams import Word, next_word, unit
from arrayrqmc.native.structs import Struct, struct
from arrayrqmc.points.base import PointSet, Request
from arrayrqmc.points.korobov_search import best_multiplier, largest_prime

_CYCLE = 4096  # a longer path meets the same multipliers again, under fresh shifts


@struct
class _Rule(Struct):
    request: Request
    increments: Words
    baker: bool


@inline
def _fold(word: Word, baker: bool) -> float:
    """The baker's transform folds the cells, not their midpoints, so that 1/2 cannot become 1."""
    return unit((word << Word(1)) ^ Word(np.int64(word) >> 63) if baker else word)


@kernel
def _fill(rule: _Rule, count: int) -> int:
    request, baker = rule.request, rule.baker
    index = request.index
    for row in range(request.rows):
        out, shift = request.u[row], next_word(request.stream)
        increment = rule.increments[(request.coordinate + row) % len(rule.increments)]
        if request.span:
            for i in range(count):
                out[i] = _fold(Word(index[i]) * increment + shift, baker)
        else:
            for i in range(count):
                out[i] = _fold(Word(i) * increment + shift, baker)
    return 0


def _increments(vector: Iterable[int], n: int) -> Words:
    return np.array([(z % n << 64) // n for z in vector], np.uint64)


@functools.lru_cache(maxsize=16)
def _korobov_increments(multiplier: int, n: int, dimension: int) -> Words:
    return _increments((pow(multiplier, j, n) for j in range(dimension)), n)


@dataclass(frozen=True)
class Korobov(PointSet):
    """A Korobov lattice, z_j = a**j, with a random shift. Its dimension is unbounded.

    It takes the largest prime number of points that is not above n.

    Parameters
    ----------
    multiplier : int, optional
        The number a. The default is a published one where known, and otherwise the best
        primitive root found by a weighted P2 criterion.
    baker : bool
        Whether to apply the baker's transform after the shift.
    """

    multiplier: int | None = None
    baker: bool = True

    counting = 1

    def __post_init__(self) -> None:
        if self.multiplier is not None:
            whole_number("multiplier", self.multiplier)

    def size(self, n: int) -> int:
        return largest_prime(n)

    def bind(self, request: Request, n: int, dimension: int | None) -> Plugin:
        n = self.size(n)
        multiplier = int(self.multiplier or best_multiplier(n))
        increments = _korobov_increments(multiplier, n, dimension or _CYCLE)
        return Plugin(_fill, _Rule(request, increments, self.baker))
