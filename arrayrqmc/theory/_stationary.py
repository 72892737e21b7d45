"""The long-run behaviour of an irreducible finite chain.

Both the stationary distribution and Poisson's equation come from one absorbing chain: the one that
is stopped at a chosen state, the anchor.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from arrayrqmc.checks import Floats, MatrixLike, check_irreducible, transition_matrix

from ._elimination import AbsorbingChain

# A chance of ending at each step, so small that the chain settles first, yet nothing overflows.
_KILLING = 1e-250
# An anchor this much less likely than the mode costs about as many digits in Poisson's equation.
_FAIR_ANCHOR = 1e-3


class IrreducibleChain:
    """A checked transition matrix, `moves`, with its stationary distribution, `law`."""

    def __init__(self, matrix: MatrixLike) -> None:
        self.moves = transition_matrix(matrix)
        check_irreducible(self.moves)
        self.size: int = self.moves.shape[0]
        #: The state that each stored entry of `moves` leaves.
        self.sources = np.repeat(np.arange(self.size), np.diff(self.moves.indptr))
        #: The states that have only one move.
        self.certain: NDArray[np.bool_] = np.diff(self.moves.indptr) == 1
        try:
            self._stop_at(0)
        except FloatingPointError:  # State 0 is too rare for the others to be measured against it.
            killed = AbsorbingChain(self.moves, np.full(self.size, _KILLING))
            self._stop_at(int(killed.visits(np.ones((self.size, 1))).argmax()))
        visits = self._stopped.visits(self.moves[[self._anchor]].toarray().T)[:, 0]
        self.law: Floats = visits / visits.sum()

    def _stop_at(self, anchor: int) -> None:
        """Absorb the chain one step after it reaches `anchor`, so that this visit counts too."""
        moves = self.moves.copy()
        moves.data[self.sources == anchor] = 0.0
        moves.eliminate_zeros()
        exits = (np.arange(self.size) == anchor).astype(np.float64)
        self._anchor, self._stopped = anchor, AbsorbingChain(moves, exits)

    @functools.cached_property
    def dense(self) -> Floats:
        """The transition matrix as an array."""
        return self.moves.toarray()

    def potential(self, values: Floats) -> Floats:
        """Solve ``g = h - law @ h + P g``, up to a constant, for each column h of `values`."""
        if self.law[self._anchor] < _FAIR_ANCHOR * self.law.max():
            self._stop_at(int(self.law.argmax()))
        # With the anchor's value taken off first, a constant h gives exactly 0.
        rewards = values - values[self._anchor]
        rewards -= self.law @ rewards
        rewards[self._anchor] = 0.0
        return self._stopped.totals(rewards)


def stationary_distribution(matrix: MatrixLike) -> NDArray[np.float64]:
    """Return the share of its steps that an irreducible chain spends in each state.

    Parameters
    ----------
    matrix : array_like or sparse matrix, shape (n, n)
        Transition probabilities. Row i is the law of the state that follows i. The chain may be
        periodic.

    Returns
    -------
    ndarray, shape (n,)
        The probabilities, each with a small relative error down to about 1e-300.

    Raises
    ------
    ValueError
        If `matrix` is not a transition matrix, or some state cannot be reached from another.
    FloatingPointError
        If the chain has two regions that each take over 1e300 steps to leave.

    Examples
    --------
    >>> from arrayrqmc.theory import stationary_distribution
    >>> stationary_distribution([[0.5, 0.5], [1e-200, 1]]).tolist()
    [2e-200, 1.0]
    """
    return IrreducibleChain(matrix).law
