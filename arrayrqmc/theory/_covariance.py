"""The covariance of branching's estimates, times its steps.

Let g solve Poisson's equation for the functionals, with g = 0 at the start s. A step from x adds
the covariance d(x) of g at the next state: that is Melas's Theorem 1. Rounding the mean number of
children a to a whole number adds the rest, which he drops. With f the fractional part of a, a move
to y adds ``f (1 - f) / a**2`` times the square of what a child at y is worth.
"""

import math
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arrayrqmc.checks import Floats

from ._network import Network, centre, laplacian, require_regular
from ._stationary import IrreducibleChain

Scoring: TypeAlias = Literal["arrival", "after"]

_MOST_DENSE_STATES = 4000
_CHUNK = 2**22  # numbers held at once, so that a dense chain does not need its size cubed
_LEAST_PIVOT = 1e-12  # Of a correlation matrix. Below it, a determinant has few digits left.


def require_small(chain: IrreducibleChain) -> None:
    """Raise unless a dense matrix over the states is of a reasonable size."""
    if chain.size > _MOST_DENSE_STATES:
        raise ValueError(
            f"the whole distribution of {chain.size:,} states needs dense matrices, and the limit "
            f"is {_MOST_DENSE_STATES:,} states. Choose a few functionals, as `values`."
        )


def functionals(chain: IrreducibleChain, values: ArrayLike | None) -> Floats:
    """Return `values` checked, as one column a functional. None stands for every indicator."""
    if values is None:
        require_small(chain)
        return np.eye(chain.size)
    given = np.asarray(values, dtype=np.float64)
    if given.ndim not in (1, 2) or len(given) != chain.size or not given.size:
        raise ValueError(
            f"values must have one row a state, {chain.size} in all; its shape is {given.shape}."
        )
    columns = given.reshape(chain.size, -1)
    invalid = ~np.isfinite(columns).all(axis=1)
    if invalid.any():
        raise ValueError(f"values must be finite, and is not in state {invalid.argmax()}.")
    return columns


def skippable(chain: IrreducibleChain, start: int) -> NDArray[np.bool_]:
    """Mark where a density may be 0: the other states that surely move to `start`."""
    marked = chain.certain & (chain.moves.indices[chain.moves.indptr[:-1]] == start)
    marked[start] = False
    return np.asarray(marked)


def step_roots(chain: IrreducibleChain, density: Floats) -> Floats:
    """Return π / √τ, or 0 where the density is. Its square could underflow."""
    spread = np.sqrt(chain.law) * math.sqrt(chain.law @ density)
    return np.asarray(spread / np.sqrt(np.where(density > 0, density, np.inf)))


def rounding_roots(chain: IrreducibleChain, density: Floats, start: int) -> Floats:
    """Return, for each state y, the root of the weight that the remainder gives a child at y."""
    ends = chain.moves.indices
    # A path that ends is not rounded, and a ratio of 1 adds nothing.
    rounded = (ends != start) & (density[ends] > 0)
    ratio = np.divide(density[ends], density[chain.sources], np.ones(ends.size), where=rounded)
    fraction = ratio % 1
    noise = chain.law[chain.sources] * chain.moves.data * (fraction / ratio) * (1 - fraction)
    spread = np.sqrt(np.bincount(ends, noise, chain.size)) * math.sqrt(chain.law @ density)
    return np.asarray(spread / np.sqrt(np.where(density > 0, density, np.inf)))


class Covariance:
    """The covariance of fixed functionals, as a function of the density.

    `potential` is their g, up to a constant. With `scoring` None the remainder is left out.
    """

    def __init__(
        self, chain: IrreducibleChain, potential: Floats, start: int, scoring: Scoring | None
    ) -> None:
        self.chain, self.start, self.scoring = chain, start, scoring
        self._potential = potential
        self._next = np.asarray(chain.moves @ potential)
        # On arrival the visit is already scored, so a child is worth only its future.
        worth = potential if scoring == "after" else self._next
        self._worth = worth - worth[start]
        rows, count = max(1, _CHUNK // potential.shape[1]), chain.moves.nnz
        self._chunks = [slice(first, first + rows) for first in range(0, count, rows)]

    def _deviations(self, entries: slice) -> Floats:
        """One row a move. The rows that leave x have d(x) as their sum of squares."""
        moves = self.chain.moves
        gaps = self._potential[moves.indices[entries]] - self._next[self.chain.sources[entries]]
        return np.asarray(np.sqrt(moves.data[entries, None]) * gaps)

    def spreads(self) -> Floats:
        """Return the root of the trace of d(x), for each state x."""
        norms = [np.hypot.reduce(self._deviations(c), axis=1, initial=0.0) for c in self._chunks]
        spreads = np.hypot.reduceat(np.concatenate(norms), self.chain.moves.indptr[:-1])
        return np.where(self.chain.certain, 0.0, spreads)

    def remainder(self, density: Floats, scale: float = 1.0) -> Floats:
        """Return the covariance that rounding adds, over `scale` squared."""
        rows = (rounding_roots(self.chain, density, self.start) / scale)[:, None] * self._worth
        return np.asarray(rows.T @ rows)

    def matrix(self, density: Floats) -> Floats:
        """Return the covariance."""
        total = self.remainder(density) if self.scoring else np.zeros((self._next.shape[1],) * 2)
        roots = step_roots(self.chain, density)[self.chain.sources]
        for chunk in self._chunks:
            rows = roots[chunk, None] * self._deviations(chunk)
            total += rows.T @ rows
        return total


class GeneralizedVariance:
    """The determinant of the covariance, as a function of the density, up to a constant factor."""

    def __init__(
        self, chain: IrreducibleChain, values: ArrayLike | None, start: int, scoring: Scoring | None
    ) -> None:
        columns = functionals(chain, values)
        self._whole = values is None
        if self._whole:
            require_regular(chain)
            # Any basis of the functionals will do, and in this one the covariance is B.
            potential = columns
        else:
            sizes = chain.law @ np.abs(columns)
            potential = chain.potential(columns / np.where(sizes > 0, sizes, 1.0))
        self.covariance = Covariance(chain, potential, start, scoring)
        self.dimension: int = columns.shape[1] - self._whole

    def log(self, density: Floats) -> float:
        """Return the logarithm of the determinant, or raise if rounding leaves none."""
        chain, covariance = self.covariance.chain, self.covariance
        if not self._whole:
            return _log_determinant(covariance.matrix(density), "column {} of values")
        roots = step_roots(chain, density)
        scale = centre(roots)
        if covariance.scoring:
            remainder = covariance.remainder(density, scale)
            matrix = laplacian(chain.dense, roots / scale) + remainder
            # Whole ratios and rounding error leave B alone, which needs more care than Cholesky's.
            if np.any(remainder.diagonal() > _LEAST_PIVOT * matrix.diagonal()):
                mode = chain.law.argmax()
                matrix[mode], matrix[:, mode], matrix[mode, mode] = 0.0, 0.0, 1.0
                return _log_determinant(matrix, "state {}") + 2 * self.dimension * math.log(scale)
        return Network(chain.dense, roots).log_determinant


def _log_determinant(matrix: Floats, name: str) -> float:
    scales = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    correlation = matrix / scales / scales[:, None]
    try:
        pivots = np.linalg.cholesky(correlation).diagonal()
    except np.linalg.LinAlgError:
        pivots = np.zeros(1)
    if not pivots.min() ** 2 > _LEAST_PIVOT:
        culprit = name.format(np.abs(np.linalg.eigh(correlation)[1][:, 0]).argmax())
        raise ValueError(
            f"the covariance is singular, or nearly: the estimate for {culprit} is exact, or "
            "follows from the others."
        )
    return 2 * float(np.log(pivots * scales).sum())
