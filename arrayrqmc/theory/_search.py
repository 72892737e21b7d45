"""A search for the design that is best once the noise of rounding is counted.

That noise vanishes where a ratio of densities is a whole number, so the criterion has a cusp at
each such ratio, and many local minima. Good designs are staircases, with a few whole steps. The
search starts from staircases that follow Melas's optimum, and rescales one group of states at a
time, by factors that make a ratio across the group's edge whole.
"""

import contextlib
import math
import operator
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arrayrqmc.checks import Floats, MatrixLike, state_index

from ._covariance import Covariance, GeneralizedVariance, Scoring, functionals, skippable
from ._design import Design, counted, design_on
from ._optimal import d_optimal_density, l_optimal_density, weighted
from ._stationary import IrreducibleChain

_POWERS = 1.0, 0.9, 0.75, 0.5
_STEPS = 2, 3, 4, 6, 9, 16
_NUDGES = 0.8, 0.97, 1 / 0.97, 1.25  # Not every best ratio is whole.
_LEAST_GAIN = 1e-7


def search_design(
    matrix: MatrixLike,
    values: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
    start: int = 0,
    scoring: Scoring = "arrival",
    trials: int = 5000,
) -> Design:
    """Search for the design with the least true covariance.

    Unlike Melas's formulas, it counts the noise of rounding the number of children.

    The search is deterministic and local. Its result can always be simulated and is never worse
    than the regenerative method, but need not be the best there is.

    Parameters
    ----------
    matrix : array_like or sparse matrix, shape (n, n)
        Transition probabilities of an irreducible chain.
    values : array_like of shape (n,) or (n, k), optional
        The functionals, one in each column. The default is the whole stationary distribution.
    weights : array_like of shape (k,) or (k, k), optional
        Asks for the least weighted trace, as in `l_optimal_design`. The default is the least
        determinant, which is the greatest `Design.efficiency`.
    start : int
        The state where cycles begin and end.
    scoring : {"arrival", "after"}
        As for `Branching`.
    trials : int
        The most designs to try. Each costs one covariance matrix.

    Returns
    -------
    Design
        The best design that was found.

    Raises
    ------
    ValueError
        If an argument does not fit an irreducible `matrix`, or the determinant is always 0.

    Examples
    --------
    >>> from arrayrqmc.theory import search_design
    >>> matrix = [[0.9, 0.1, 0], [0.9, 0, 0.1], [0, 0.9, 0.1]]
    >>> search_design(matrix, [0, 0, 1]).efficiency([0, 0, 1]) > 3
    True
    """
    if operator.index(trials) < 1:
        raise ValueError(f"trials must be at least 1, not {trials}.")
    chain = IrreducibleChain(matrix)
    start = state_index("start", start, chain.size)
    criterion, smooth = _goal(chain, values, weights, start, counted(scoring))
    search = _Search(chain, start, criterion, smooth, trials)
    with contextlib.suppress(_OutOfTrials):
        for density in sorted(search.staircases(), key=search.score):
            search.descend(density)
    return design_on(chain, search.best, start)


def _goal(
    chain: IrreducibleChain,
    values: ArrayLike | None,
    weights: ArrayLike | None,
    start: int,
    scoring: Scoring | None,
) -> tuple[Callable[[Floats], float], Floats]:
    """Return the logarithm of the criterion, and a density that is good by Melas's formula."""
    if weights is not None:
        potential = chain.potential(weighted(functionals(chain, values), weights))
        covariance = Covariance(chain, potential, start, scoring)
        return lambda d: math.log(covariance.matrix(d).trace()), l_optimal_density(covariance)
    volume = GeneralizedVariance(chain, values, start, scoring)
    if values is None:
        return volume.log, d_optimal_density(chain, tolerance=1e-3)
    return volume.log, l_optimal_density(volume.covariance)


class _OutOfTrials(Exception):
    """The search has tried as many designs as it may."""


class _Search:
    """The best density so far, and the ways to look for a better one."""

    def __init__(
        self,
        chain: IrreducibleChain,
        start: int,
        criterion: Callable[[Floats], float],
        smooth: Floats,
        trials: int,
    ) -> None:
        self._chain, self._criterion, self._trials = chain, criterion, trials
        self._run = ~skippable(chain, start)
        self._heights = np.log(np.maximum(smooth, smooth[smooth > 0].min()))
        self._heights -= self._heights[start]
        self._flows = chain.law[chain.sources] * chain.moves.data
        self._flows *= self._run[chain.moves.indices] & self._run[chain.sources]
        self._seen: dict[int, float] = {}
        self.best: Floats = self._run.astype(np.float64)
        self._least = criterion(self.best)

    def score(self, density: Floats) -> float:
        """Return the criterion, and keep the density if it is the best so far."""
        # Descents from different starts soon meet, and must not spend the trials again.
        key = hash((density / density.max()).astype(np.float32).tobytes())
        if key not in self._seen:
            if len(self._seen) >= self._trials:
                raise _OutOfTrials
            try:
                self._seen[key] = self._criterion(density)
            except ValueError:  # Too near singular to be judged.
                self._seen[key] = math.inf
            if self._seen[key] < self._least - _LEAST_GAIN:
                self.best, self._least = density, self._seen[key]
        return self._seen[key]

    def staircases(self) -> Iterator[Floats]:
        """Yield powers of the smooth density, as they are and rounded to powers of a step."""
        yield self._run.astype(np.float64)
        for power in _POWERS:
            heights = power * self._heights
            yield self._run * np.exp(heights)
            for step in _STEPS:
                for offset in (0.25, 0.75):
                    yield self._run * float(step) ** np.floor(heights / math.log(step) + offset)

    def descend(self, density: Floats) -> None:
        """Improve `density` until no group gains by being rescaled."""
        value, before = self.score(density), math.inf
        while value < before:
            before = value
            for group in self._groups():
                factors = self._factors(density, group)
                tried = [np.where(group, density * factor, density) for factor in factors]
                better = min(tried, key=self.score)
                if self.score(better) < value - _LEAST_GAIN:
                    density, value = better, self.score(better)

    def _groups(self) -> Iterator[NDArray[np.bool_]]:
        """Yield all the states from each rank up, by smooth density, and then each one alone."""
        rank = np.argsort(np.argsort(np.where(self._run, self._heights, -np.inf), kind="stable"))
        ranks = range(int((~self._run).sum()), rank.size)
        yield from (rank >= k for k in ranks[1:])
        yield from (rank == k for k in ranks)

    def _factors(self, density: Floats, group: NDArray[np.bool_]) -> list[float]:
        """Return factors for `group` that make whole the ratios of its busiest moves in and out."""
        sources, ends = self._chain.sources, self._chain.moves.indices
        flows = self._flows * (group[sources] != group[ends])
        factors = set(_NUDGES)
        for move in np.argsort(-flows, kind="stable")[: min(4, np.count_nonzero(flows))]:
            ratio = float(density[ends[move]] / density[sources[move]])
            sign = (1 if group[ends[move]] else -1) * (1 if ratio >= 1 else -1)
            rise = max(ratio, 1 / ratio)
            near = round(rise)
            targets = {1, max(near - 1, 0.5), near, near + 1, 2 * near}
            factors.update((target / rise) ** sign for target in targets)
        return sorted(factors)
