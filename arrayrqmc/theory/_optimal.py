"""The designs that are best by Melas's formula, which leaves out the noise of rounding.

The theorems are numbered as in his "On the mathematical theory of splitting and Russian roulette
techniques".
"""

import itertools
from collections.abc import Iterator
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from arrayrqmc.checks import Floats, MatrixLike, positive_numbers, state_index

from ._covariance import Covariance, functionals, require_small
from ._design import Design, density_for, design_on
from ._network import Network, require_regular
from ._stationary import IrreducibleChain

_MOST_ITERATIONS = 100_000


def l_optimal_design(
    matrix: MatrixLike,
    values: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
    start: int = 0,
) -> Design:
    """Return the design with the least weighted sum of variances, by Melas's formula.

    This is his Theorem 2. The density is the standard deviation that one step from each state
    adds, so it is 0 where a step adds none; see `Design` for when that can be simulated.

    Parameters
    ----------
    matrix : array_like or sparse matrix, shape (n, n)
        Transition probabilities of an irreducible chain.
    values : array_like of shape (n,) or (n, k), optional
        The functionals, one in each column. The default is the whole stationary distribution.
    weights : array_like of shape (k,) or (k, k), optional
        A positive semi-definite matrix A, or its diagonal. The trace of A times the covariance is
        minimized. The default is the identity.
    start : int
        The state where cycles begin. The optimum does not depend on it.

    Returns
    -------
    Design
        The optimal design.

    Raises
    ------
    ValueError
        If an argument does not fit an irreducible `matrix`, or there is no variance to reduce.

    Examples
    --------
    >>> from arrayrqmc.theory import l_optimal_design
    >>> matrix = [[0.5, 0.3, 0.2], [0.6, 0.1, 0.3], [0.3, 0.5, 0.2]]
    >>> l_optimal_design(matrix, [0, 0, 1]).shares.round(3).tolist()
    [0.463, 0.322, 0.215]
    """
    chain = IrreducibleChain(matrix)
    start = state_index("start", start, chain.size)
    potential = chain.potential(weighted(functionals(chain, values), weights))
    return design_on(chain, l_optimal_density(Covariance(chain, potential, start, None)), start)


def l_optimal_density(covariance: Covariance) -> Floats:
    """Return the density that minimizes the trace of `covariance`, less its remainder."""
    density = covariance.spreads()
    if not covariance.chain.law @ density > 0:
        raise ValueError("these values are estimated without error, so no design is the best.")
    return density


def weighted(columns: Floats, weights: ArrayLike | None) -> Floats:
    """Return functionals whose variances sum to the trace of `weights` times the covariance."""
    if weights is None:
        return columns
    given, count = np.asarray(weights, dtype=np.float64), columns.shape[1]
    if given.shape not in ((count,), (count, count)) or not np.isfinite(given).all():
        raise ValueError(f"weights must be finite, of shape ({count},) or ({count}, {count}).")
    square = np.diag(given) if given.ndim == 1 else given
    # Weights of one over a rare mean squared differ hugely, so the diagonal is scaled to 1 first.
    scales = np.sqrt(np.where(square.diagonal() == 0, 1.0, np.abs(square.diagonal())))
    unit = square / scales / scales[:, None]
    eigenvalues, vectors = np.linalg.eigh(unit)
    if not np.allclose(unit, unit.T) or eigenvalues[0] < -1e-10:
        raise ValueError("weights must be symmetric and positive semi-definite.")
    return np.asarray((columns * scales) @ (vectors * np.sqrt(np.maximum(eigenvalues, 0.0))))


def d_optimal_design(
    matrix: MatrixLike,
    *,
    start: int = 0,
    algorithm: Literal["fixed-point", "vertex"] = "fixed-point",
    tolerance: float = 1e-6,
) -> Design:
    """Return Melas's D-optimal design for estimating the whole stationary distribution.

    It minimizes the determinant of B, the matrix of `Design.transition_covariance`. It can do worse
    than no branching once the noise of rounding the number of children is counted; see
    `search_design`.

    Parameters
    ----------
    matrix : array_like or sparse matrix, shape (n, n)
        Transition probabilities of an irreducible chain. An iteration takes time n cubed.
    start : int
        The state where cycles begin. The optimum does not depend on it.
    algorithm : {"fixed-point", "vertex"}
        The first iterates the relation in Melas's Theorem 3, typically some tens of times. The
        second is his Theorem 4, which favours one state at a time, and may take thousands.
    tolerance : float
        The design's efficiency by the formula is within this fraction of the best.

    Returns
    -------
    Design
        Its density is 0 in each state that has only one move.

    Raises
    ------
    ValueError
        If `matrix` is not that of an irreducible chain, or B is singular.
    RuntimeError
        If 100,000 iterations do not reach `tolerance`.

    Examples
    --------
    >>> from arrayrqmc.theory import d_optimal_design
    >>> matrix = [[0.5, 0.3, 0.2], [0.6, 0.1, 0.3], [0.3, 0.5, 0.2]]
    >>> d_optimal_design(matrix).shares.round(3).tolist()
    [0.491, 0.272, 0.237]
    """
    if algorithm not in ("fixed-point", "vertex"):
        raise ValueError(f"algorithm must be fixed-point or vertex, not {algorithm!r}.")
    positive_numbers(tolerance=tolerance)
    chain = IrreducibleChain(matrix)
    start = state_index("start", start, chain.size)
    return design_on(chain, d_optimal_density(chain, algorithm, tolerance), start)


def d_optimal_density(
    chain: IrreducibleChain, algorithm: str = "fixed-point", tolerance: float = 1e-6
) -> Floats:
    """`d_optimal_design`'s density, for arguments that are already checked."""
    require_small(chain)
    require_regular(chain)
    uniform = density_for(chain, np.ones(chain.size))  # Refuses states that are too rare.
    if chain.size == 1:
        return uniform
    for shares, gap in itertools.islice(iterates(chain, algorithm), _MOST_ITERATIONS):
        if gap < tolerance:
            return density_for(chain, shares)
    raise RuntimeError(f"the design is still {gap:.1e} from the optimum; raise tolerance.")


def iterates(chain: IrreducibleChain, algorithm: str) -> Iterator[tuple[Floats, float]]:
    """Yield ever better shares, each with a bound on the efficiency that it lacks."""
    # A state with one move adds no variance. Theorem 4 would only creep towards giving it nothing.
    shares = np.where(chain.certain, 0.0, chain.law)
    while True:
        shares = shares / shares.sum()
        wanted = _network(chain, shares).leverages() / (chain.size - 1)
        excess = wanted / np.where(chain.certain, 1.0, shares)
        yield shares, float(excess.max()) - 1
        if algorithm == "vertex":
            shares = _towards(chain, shares, int(excess.argmax()))
        else:
            shares = np.sqrt(shares) * np.sqrt(wanted)


def _network(chain: IrreducibleChain, shares: Floats) -> Network:
    return Network(chain.dense, chain.law / np.sqrt(np.where(chain.certain, np.inf, shares)))


def _towards(chain: IrreducibleChain, shares: Floats, state: int) -> Floats:
    """Return the best mixture of `shares` with the design that has all its steps in `state`."""

    def mixture(part: float) -> Floats:
        return np.asarray((1 - part) * shares + part * (np.arange(chain.size) == state))

    def criterion(part: float) -> float:
        return _network(chain, mixture(part)).log_determinant

    best = minimize_scalar(criterion, bounds=(0, 1), method="bounded", options={"xatol": 1e-10})
    return mixture(float(best.x))
