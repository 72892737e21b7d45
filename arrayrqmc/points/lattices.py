"""Rank-1 lattices: coordinate j of point i is i z_j / n plus a random shift, modulo 1.

Fractions are kept as 64-bit words, so that the modulo is an integer overflow.
"""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from arrayrqmc.checks import set_fields, whole_number
from arrayrqmc.native import Plugin, Struct, Words, inline, kernel
from arrayrqmc.native.streams import Word, next_word, unit
from arrayrqmc.points.base import PointSet, Request, Shape, check_dimension, fill_independent
from arrayrqmc.points.korobov_search import best_multiplier, largest_prime

_PATH_COORDINATES = 4096  # they cost nothing, so a path gets more of them than it asks for


class _LatticeRule(Struct):
    request: Request
    increments: Words
    baker: bool
    cyclic: bool  # whether a long path meets the same increments again, under fresh shifts


@inline
def _fold(word: Word, baker: bool) -> float:
    """The baker's transform folds the cells, not their midpoints, so that 1/2 cannot become 1."""
    return unit((word << Word(1)) ^ Word(np.int64(word) >> 63) if baker else word)


@kernel
def _fill(rule: _LatticeRule, count: int) -> int:
    request, baker = rule.request, rule.baker
    index = request.index
    for row in range(request.rows):
        out, coordinate = request.u[row], request.coordinate + row
        if coordinate >= len(rule.increments) and not rule.cyclic:
            fill_independent(out, request.stream, count)
            continue
        increment = rule.increments[coordinate % len(rule.increments)]
        shift = next_word(request.stream)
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
    """A randomly shifted Korobov lattice, whose generating vector is (1, a, a**2, ...) modulo n.

    The number of points is the largest prime that is not above the n that you ask for. The lattice
    can supply any number of coordinates, but they are not all different: the powers of a repeat
    after at most n - 1 terms, and under `ClassicalRQMC` a path starts the vector again after 4096.
    Every coordinate has its own random shift, so a repeat causes no bias.

    Parameters
    ----------
    multiplier : int, optional
        The number a. The default is a published value for n = 1021, 4093, 16381, 65521 and 262139.
        For any other n it is the best of a sample of primitive roots, by a weighted P2 criterion.
    baker : bool, optional
        Whether to apply the baker's (tent) transformation after the shift, which helps with smooth
        integrands that are not periodic.

    References
    ----------
    - Korobov (1959). The approximate computation of multiple integrals.
    - L'Ecuyer and Lemieux (2000). Variance reduction via lattice rules.
    - Hickernell (2002). Obtaining O(N^(−2+ε)) convergence for lattice quadrature rules.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> option = aq.models.asian_call()
    >>> result = aq.estimate(option, sampler=aq.ArrayRQMC(aq.Korobov()), n=1024, rng=1)
    >>> result.n
    1021
    >>> abs(result.mean - option.exact) < 0.05
    True
    """

    multiplier: int | None = None
    baker: bool = True

    counting = 1

    def __post_init__(self) -> None:
        if self.multiplier is not None:
            whole_number("multiplier", self.multiplier)

    def size(self, n: int) -> int:
        return largest_prime(n)

    def bind(self, request: Request, shape: Shape) -> Plugin:
        n = self.size(shape.n)
        multiplier = int(self.multiplier or best_multiplier(n))
        dimension = max(shape.dimension, _PATH_COORDINATES if shape.paths else 0)
        increments = _korobov_increments(multiplier, n, dimension)
        return Plugin(_fill, _LatticeRule(request, increments, self.baker, cyclic=True))


@dataclass(frozen=True)
class Lattice(PointSet):
    """A randomly shifted rank-1 lattice of n points, from a generating vector of your own.

    Before the shift, coordinate j of point i is ``i * generating_vector[j] / n`` modulo 1.

    Parameters
    ----------
    generating_vector : sequence of int
        It should have been constructed for the n in use, and its first entry must have no factor in
        common with n. Under array-RQMC it needs one entry for each coordinate of the sort (one in
        all for a sort key or a Hilbert sort), and then one for each uniform of a step. Under
        classical RQMC, a path that needs more coordinates goes on with independent uniforms.
    baker : bool, optional
        Whether to apply the baker's (tent) transformation after the shift.

    References
    ----------
    - Cranley and Patterson (1976). Randomization of number theoretic methods for multiple
      integration.
    - L'Ecuyer and Lemieux (2000). Variance reduction via lattice rules.
    - Hickernell (2002). Obtaining O(N^(−2+ε)) convergence for lattice quadrature rules.

    Examples
    --------
    A Fibonacci lattice of 987 points, for a sort key and one uniform:

    >>> import arrayrqmc as aq
    >>> option = aq.models.asian_call()
    >>> sampler = aq.ArrayRQMC(aq.Lattice([1, 610]), order=option.guides["forecast"])
    >>> result = aq.estimate(option, sampler=sampler, n=987, rng=1)
    >>> abs(result.mean - option.exact) < 0.05
    True
    """

    generating_vector: Iterable[int]
    baker: bool = True

    counting = 1

    def __post_init__(self) -> None:
        entries = np.ravel(np.array(self.generating_vector, dtype=object)).tolist()
        vector = tuple(whole_number("an entry of generating_vector", z) for z in entries)
        if not vector:
            raise ValueError("generating_vector is empty; give integers such as (1, 433, 229)")
        set_fields(self, generating_vector=vector)

    def check(self, shape: Shape) -> None:
        first, *rest = self.generating_vector
        check_dimension("this Lattice", shape, 1 + len(rest))
        if math.gcd(first, shape.n) > 1:
            raise ValueError(
                f"the first entry of this Lattice, {first}, shares a factor with n={shape.n}; "
                "start the generating vector with 1"
            )

    def bind(self, request: Request, shape: Shape) -> Plugin:
        first, n = next(iter(self.generating_vector)), shape.n
        renumber = pow(first, -1, n) if math.gcd(first, n) == 1 else 1  # so that point i is at i/n
        increments = _increments((z * renumber for z in self.generating_vector), n)
        return Plugin(_fill, _LatticeRule(request, increments, self.baker, cyclic=False))
