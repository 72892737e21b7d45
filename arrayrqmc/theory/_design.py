"""A branching density on a finite chain, and the accuracy that it buys.

The theory is from Melas, "On simulating finite Markov chains by the splitting and roulette
approach" and "On the mathematical theory of splitting and Russian roulette techniques".
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arrayrqmc.checks import Floats, MatrixLike, state_index, state_weights

from ._covariance import (
    Covariance,
    GeneralizedVariance,
    Scoring,
    functionals,
    require_small,
    skippable,
    step_roots,
)
from ._network import laplacian
from ._stationary import IrreducibleChain


class Design:
    """A design for `Branching` on a finite chain: how its steps are shared among the states.

    Every covariance here is multiplied by the mean number of steps, and is the limit for many
    cycles under plain Monte Carlo. It compares with an estimate's covariance times the steps of
    one replication. The *remainder* is the variance that comes from rounding the number of children
    to a whole number at random.

    Parameters
    ----------
    matrix : array_like or sparse matrix, shape (n, n)
        Transition probabilities of an irreducible chain.
    density : array_like, shape (n,), optional
        Melas's β: a path that moves from x to y becomes ``density[y] / density[x]`` paths on
        average. The default is constant, which is the regenerative method.
    shares : array_like, shape (n,), optional
        Melas's τ, up to a factor, to give in place of `density`.
    start : int
        The state where cycles begin and end.

    Attributes
    ----------
    density : ndarray, shape (n,)
        As given, or else scaled to a stationary mean of 1.
    shares : ndarray, shape (n,)
        The share of the steps that leave each state: density times stationary probability, scaled.
    start : int
        The state where cycles begin and end.

    Raises
    ------
    ValueError
        If `matrix` is not that of an irreducible chain, or the density is negative or not finite,
        or is 0 in a state with several moves.

    Notes
    -----
    Melas's formulas allow a density of 0 in any state that adds no variance. A simulation allows
    it only in a state, other than `start`, that surely moves to `start`. The methods that count
    the remainder describe a simulation, and raise a `ValueError` at any other 0.

    Examples
    --------
    >>> from arrayrqmc.theory import Design
    >>> design = Design([[0.5, 0.3, 0.2], [0.6, 0.1, 0.3], [0.3, 0.5, 0.2]], [1, 2.5, 4])
    >>> design.shares.round(3).tolist()
    [0.228, 0.34, 0.432]
    >>> design.covariance([0, 1, 0], scoring="after").round(4).tolist()
    [[0.2105]]
    >>> design.covariance([0, 1, 0], remainder=False).round(4).tolist()
    [[0.1754]]
    """

    def __init__(
        self,
        matrix: MatrixLike,
        density: ArrayLike | None = None,
        *,
        shares: ArrayLike | None = None,
        start: int = 0,
    ) -> None:
        chain = IrreducibleChain(matrix)
        if shares is None:
            given = np.ones(chain.size) if density is None else density
            checked = state_weights("density", given, chain.size)
        elif density is None:
            checked = density_for(chain, state_weights("shares", shares, chain.size))
        else:
            raise ValueError("give density or shares, not both: each fixes the other.")
        _refuse_zeros(checked, ~chain.certain, "which has several moves")
        self._adopt(chain, checked, start)

    def _adopt(self, chain: IrreducibleChain, density: Floats, start: int) -> None:
        self._chain, self.start = chain, state_index("start", start, chain.size)
        steps = density * chain.law
        if not steps.any():
            raise ValueError(f"the density is 0 in state {chain.law.argmax()} and all like it.")
        self.density: NDArray[np.float64] = density
        self.shares: NDArray[np.float64] = steps / steps.sum()

    def __repr__(self) -> str:
        density = np.array2string(self.density, precision=4, separator=", ", threshold=20)
        return f"Design(density={density}, start={self.start})"

    def steps_per_cycle(self) -> float:
        """Return the mean number of steps that all the paths of one cycle take together.

        Returns
        -------
        float
            The mean number of steps. Without branching it is the mean return time to `start`.

        Examples
        --------
        >>> from arrayrqmc.theory import Design
        >>> round(Design([[0.9, 0.1], [0.3, 0.7]]).steps_per_cycle(), 3)
        1.333
        """
        self._require_runnable()
        share = float(self.shares[self.start])
        return 1 / share if share else math.inf

    def transition_covariance(self) -> NDArray[np.float64]:
        """Return Melas's matrix B(τ), the covariance that comes from the noise of single steps.

        Returns
        -------
        ndarray, shape (n - 1, n - 1)
            The matrix, over the states from 1 on.

        Examples
        --------
        >>> from arrayrqmc.theory import Design
        >>> Design([[0.9, 0.1], [0.3, 0.7]]).transition_covariance().round(3).tolist()
        [[0.12]]
        """
        require_small(self._chain)
        _refuse_zeros(self.density, ~self._chain.certain, "which has several moves")
        return laplacian(self._chain.dense, step_roots(self._chain, self.density))[1:, 1:]

    def ratio_covariance(self) -> NDArray[np.float64]:
        """Return Melas's matrix D(τ), the covariance of ratios of stationary probabilities.

        Each ratio is an estimated probability divided by that of state 0, times the true
        probability of state 0. For the probabilities themselves, see `covariance`.

        Returns
        -------
        ndarray, shape (n - 1, n - 1)
            The matrix, over the states from 1 on.

        Examples
        --------
        >>> from arrayrqmc.theory import Design
        >>> Design([[0.9, 0.1], [0.3, 0.7]]).ratio_covariance().round(3).tolist()
        [[1.333]]
        """
        law, values = self._chain.law, functionals(self._chain, None)[:, 1:]
        values[0] = -law[1:] / law[0]
        return self.covariance(values, remainder=False)

    def covariance(
        self,
        values: ArrayLike | None = None,
        *,
        scoring: Scoring = "arrival",
        remainder: bool = True,
    ) -> NDArray[np.float64]:
        """Return the covariance of the estimated stationary means, times the steps.

        Parameters
        ----------
        values : array_like of shape (n,) or (n, k), optional
            The functionals, one in each column. The default is the stationary distribution.
        scoring : {"arrival", "after"}
            As for `Branching`. It affects only the remainder.
        remainder : bool
            Whether to count the noise of rounding the number of children. Melas leaves it out,
            but it does not shrink with the sample.

        Returns
        -------
        ndarray, shape (k, k)
            The covariance matrix of the k functionals.

        Examples
        --------
        >>> from arrayrqmc.theory import Design
        >>> Design([[0.9, 0.1], [0.3, 0.7]]).covariance([0, 1]).round(3).tolist()
        [[0.75]]
        """
        potential = self._chain.potential(functionals(self._chain, values))
        covariance = Covariance(self._chain, potential, self.start, counted(scoring, remainder))
        self._require_fit(covariance)
        return covariance.matrix(self.density)

    def efficiency(
        self,
        values: ArrayLike | None = None,
        *,
        scoring: Scoring = "arrival",
        remainder: bool = True,
    ) -> float:
        """Return Melas's I: how many times more steps the regenerative method needs.

        That is the k-th root of the ratio of the covariances' determinants. The whole distribution
        sums to 1, so it counts as n - 1 functionals.

        Parameters
        ----------
        values, scoring, remainder
            As for `covariance`. Melas's table has ``remainder=False``, and overstates the gain.

        Returns
        -------
        float
            The efficiency, which is above 1 if the design does better than no branching.

        Raises
        ------
        ValueError
            If B, or the covariance of `values`, is singular.

        Examples
        --------
        Branching towards the rare state 2 makes its probability cheaper to estimate:

        >>> from arrayrqmc.theory import Design
        >>> matrix = [[0.9, 0.1, 0], [0.9, 0, 0.1], [0, 0.9, 0.1]]
        >>> Design(matrix, [1, 4, 4]).efficiency([0, 0, 1]) > 1
        True
        """
        volume = GeneralizedVariance(self._chain, values, self.start, counted(scoring, remainder))
        self._require_fit(volume.covariance)
        gain = volume.log(np.ones(self._chain.size)) - volume.log(self.density)
        return math.exp(gain / max(volume.dimension, 1))

    def _require_runnable(self) -> None:
        _refuse_zeros(
            self.density,
            ~skippable(self._chain, self.start),
            f"but may be 0 only in a state that surely moves to the start, state {self.start}, "
            "and is not the start itself",
        )

    def _require_fit(self, covariance: Covariance) -> None:
        if covariance.scoring:
            self._require_runnable()
        elif not self.density.all():
            noisy = covariance.spreads() * self._chain.law > 0
            _refuse_zeros(self.density, noisy, "where a step adds variance")


def design_on(chain: IrreducibleChain, density: Floats, start: int) -> Design:
    """Return the design for a computed density, without solving the chain again."""
    design = object.__new__(Design)
    design._adopt(chain, density / (chain.law @ density), start)
    return design


def density_for(chain: IrreducibleChain, shares: Floats) -> Floats:
    """Return the density, of stationary mean 1, that spends `shares` of the steps in the states."""
    if not chain.law.min() > 1e-300:
        raise ValueError(
            f"state {chain.law.argmin()} has a probability below 1e-300, so its density is too "
            "large for float64."
        )
    return shares / (float(shares.sum()) or 1.0) / chain.law


def counted(scoring: Scoring, remainder: bool = True) -> Scoring | None:
    """Return the scoring whose remainder counts, if any does."""
    if scoring not in ("arrival", "after"):
        raise ValueError(f"scoring must be arrival or after, not {scoring!r}.")
    return scoring if remainder else None


def _refuse_zeros(density: Floats, needed: NDArray[np.bool_], reason: str) -> None:
    missing = needed & (density == 0)
    if missing.any():
        raise ValueError(f"the density is 0 in state {missing.argmax()}, {reason}.")


def stationary_law(design: Design) -> Floats:
    """The stationary distribution of a design's chain."""
    return design._chain.law
