"""Hitting probabilities of a finite Markov chain."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ._elimination import expected_reward
from ._validation import MatrixLike, SparseMatrix, state_mask, transition_matrix


def hitting_probability(
    matrix: MatrixLike, target: ArrayLike, stop: ArrayLike
) -> NDArray[np.float64]:
    """Return, for each state, the probability of reaching `target` no later than `stop`.

    Parameters
    ----------
    matrix : array_like or sparse matrix, shape (n, n)
        Transition probabilities. Row i is the law of the state that follows i.
    target, stop : array_like
        Sets of states, each a boolean mask of length n or a list of indices. Either may be
        empty. A state in both counts as a target.

    Returns
    -------
    ndarray, shape (n,)
        The probabilities, each with a small relative error down to about 1e-300. They are 1 in
        `target`, and 0 in the rest of `stop` and wherever `target` is out of reach.

    Raises
    ------
    ValueError
        If `matrix` is not a transition matrix, or a set does not fit it.
    FloatingPointError
        If the outcome stays open for more than 1e300 steps on average.

    Notes
    -----
    The starting state counts as a visit. For a chain that starts at a state i of `stop` and runs
    until it returns, as a `RareEvent` may, multiply row i of `matrix` by the result.

    Examples
    --------
    A fair game, played until the fortune is 0 or 3:

    >>> matrix = [[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 0, 1]]
    >>> hitting_probability(matrix, target=[3], stop=[0]).round(3).tolist()
    [0.0, 0.333, 0.667, 1.0]
    """
    chain = transition_matrix(matrix)
    size = chain.shape[0]
    in_target = state_mask("target", target, size)
    running = ~(in_target | state_mask("stop", stop, size))

    # Settling the certain outcomes first removes closed classes, which make the system singular.
    lost = ~_can_reach(chain, in_target, through=running)
    won = ~_can_reach(chain, lost, through=running)
    undecided = ~(lost | won)

    rows = chain[undecided]
    probability = won.astype(np.float64)
    wins: NDArray[np.float64] = rows[:, won].sum(axis=1)
    losses: NDArray[np.float64] = rows[:, lost].sum(axis=1)
    probability[undecided] = expected_reward(rows[:, undecided], wins + losses, wins)
    return np.minimum(probability, 1.0)  # Rounding can lift a near-certainty above 1.


def _can_reach(
    chain: SparseMatrix, goal: NDArray[np.bool_], *, through: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Mark `goal` and the states with a path to it that moves only from states in `through`."""
    allowed = sparse.diags_array(through.astype(np.float64)) @ chain
    distance = dijkstra(allowed.T, indices=np.flatnonzero(goal), unweighted=True, min_only=True)
    return np.isfinite(distance)
