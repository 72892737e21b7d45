"""The variance of splitting on a finite chain, as the number of chains grows.

It depends on two numbers a level: the chance p of passing the stage, and the relative variance ν,
among the states where chains enter the level, of their chance of final success. A poor importance
function shows as a large ν. See L'Ecuyer, Le Gland, Lezaud and Tuffin, "Splitting techniques",
section 1.4.

No entrance distribution is formed. Both numbers come from means over the first entrance into a
level, and those solve the same kind of system as a hitting probability.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from arrayrqmc import checks
from arrayrqmc.checks import MatrixLike, SparseMatrix

from ._coin_flipping import branching_variance
from ._hitting import entry_mean, entry_probability


@dataclass(frozen=True, eq=False)
class CentralLimit:
    """The stages of a splitting run on a finite chain, from `central_limit`.

    Its methods return V, the limit of n times the relative variance of one replication of n
    chains under plain Monte Carlo.

    Attributes
    ----------
    probabilities : ndarray, shape (stages,)
        The chance of passing each stage, given the one before. The last ends in the rare set.
    entrance_variances : ndarray, shape (stages,)
        The relative variance of the chance of final success, over the states where each stage
        ends. It is 0 for the last.

    Examples
    --------
    >>> from arrayrqmc.theory import central_limit
    >>> matrix = [[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 0, 1]]
    >>> limit = central_limit(matrix, [3], [0], start=1, importance=range(4), levels=[2])
    >>> limit.probabilities.round(3).tolist()
    [0.5, 0.667]
    """

    probabilities: NDArray[np.float64]
    entrance_variances: NDArray[np.float64]

    def fixed_effort(self, assignment: Literal["fixed", "random", "residual"] = "fixed") -> float:
        """Return the limiting variance V of fixed-effort splitting.

        Parameters
        ----------
        assignment : {"fixed", "random", "residual"}
            ``"random"`` draws every start independently. The others share the starts equally
            among the entrances, and draw the remainder without replacement (``"fixed"``) or with
            it (``"residual"``).

        Returns
        -------
        float
            The limit of n times the relative variance of one replication.

        Examples
        --------
        >>> from arrayrqmc.theory import central_limit
        >>> matrix = [[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 0, 1]]
        >>> limit = central_limit(matrix, [3], [0], start=1, importance=range(4), levels=[2])
        >>> round(limit.fixed_effort(), 3)
        1.5
        """
        chances = self.probabilities
        clones = 1 / chances
        fraction = clones % 1
        # Around a whole number of clones, the remainder is nearly none or nearly all, evenly.
        whole = np.isclose(clones, np.round(clones), rtol=0, atol=1e-9) & (clones > 1.5)
        noises = {
            "fixed": chances * fraction * (1 - fraction),
            "random": np.ones_like(chances),
            "residual": chances * np.where(whole, 0.5, fraction),
        }
        if assignment not in noises:
            raise ValueError(f"assignment must be one of {', '.join(noises)}, not {assignment!r}.")
        odds = clones - 1
        return float(np.sum(odds + self.entrance_variances * (odds + noises[assignment])))

    def fixed_splitting(self, factor: ArrayLike) -> float:
        """Return the limiting variance V of fixed splitting, which is exact for every n.

        Parameters
        ----------
        factor : float or array_like of shape (stages - 1,)
            The mean number of children at each level below the rare set, including levels that a
            chain jumps over. Each chain rounds a fraction up or down at random, on its own.

        Returns
        -------
        float
            The relative variance of one replication, times n.

        Examples
        --------
        >>> from arrayrqmc.theory import central_limit
        >>> matrix = [[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 0, 1]]
        >>> limit = central_limit(matrix, [3], [0], start=1, importance=range(4), levels=[2])
        >>> round(limit.fixed_splitting(factor=4), 3)
        1.25
        """
        return branching_variance(self.probabilities, self.entrance_variances, factor)


def central_limit(
    matrix: MatrixLike,
    target: ArrayLike,
    stop: ArrayLike,
    *,
    start: int,
    importance: ArrayLike,
    levels: ArrayLike,
) -> CentralLimit:
    """Analyse multilevel splitting on a finite chain, to compare importance functions and levels.

    Parameters
    ----------
    matrix : array_like or sparse matrix, shape (n, n)
        Transition probabilities.
    target, stop : array_like
        Sets of states, as for `hitting_probability`.
    start : int
        The initial state. As in a `RareEvent`, it may be in `stop`, which then applies on return.
    importance : array_like, shape (n,)
        The importance of each state. `target` counts as above every level.
    levels : array_like
        Increasing values of `importance`. A chain that jumps over one passes the next stage in no
        steps. Levels that only `target` reaches merge into the last stage.

    Returns
    -------
    CentralLimit
        The stages, from which its methods give the variance of each kind of splitting.

    Raises
    ------
    ValueError
        If an argument does not fit `matrix`, or `target` cannot be reached from `start`.

    Examples
    --------
    >>> from arrayrqmc.theory import central_limit
    >>> matrix = [[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 0, 1]]
    >>> limit = central_limit(matrix, [3], [0], start=1, importance=range(4), levels=[2])
    >>> limit.probabilities.round(3).tolist(), round(limit.fixed_effort(), 3)
    ([0.5, 0.667], 1.5)
    """
    chain = checks.transition_matrix(matrix)
    size = chain.shape[0]
    start = checks.state_index("start", start, size)
    cuts = checks.increasing_levels(levels)

    # The chain begins in a last state of its own: a copy of `start` that does not stop it.
    copied = np.append(np.arange(size), start)
    chain = _with_copies(chain, copied)
    won = checks.state_mask("target", target, size)[copied]
    stopped = np.append(checks.state_mask("stop", stop, size), False)
    heights = checks.state_values("importance", importance, size)[copied]

    success = entry_probability(chain, won, stopped)
    total = success[-1]
    if total < 1e-300:
        raise ValueError("target cannot be reached from start, or its chance is below 1e-300.")
    squares = success * (success / total)  # The plain squares could underflow.

    reached, spreads = [1.0], []
    for level in cuts[cuts <= heights[~(won | stopped)].max(initial=-np.inf)]:
        above = won | ((heights >= level) & ~stopped)
        reached.append(entry_probability(chain, above, stopped)[-1])
        spreads.append(entry_mean(chain, above, stopped, squares)[-1] * (reached[-1] / total) - 1)
    probabilities = np.append(reached[1:], total) / reached
    return CentralLimit(np.minimum(probabilities, 1.0), np.maximum([*spreads, 0.0], 0.0))


def _with_copies(chain: SparseMatrix, states: NDArray[np.intp]) -> SparseMatrix:
    """Return the chain with one row for each of `states`. Nothing moves into the extra rows."""
    rows = chain[states]
    return sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=(states.size,) * 2)
