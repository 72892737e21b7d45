"""Whether, and how soon, a finite Markov chain reaches a set of states."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from arrayrqmc.checks import MatrixLike, SparseMatrix, state_mask, state_values, transition_matrix

from ._elimination import expected_reward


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
    until it returns, as a `RareEvent` may, see `ideal_importance`.

    Examples
    --------
    A fair game, played until the fortune is 0 or 3:

    >>> from arrayrqmc.theory import hitting_probability
    >>> matrix = [[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 0, 1]]
    >>> hitting_probability(matrix, target=[3], stop=[0]).round(3).tolist()
    [0.0, 0.333, 0.667, 1.0]
    """
    chain = transition_matrix(matrix)
    size = chain.shape[0]
    in_target = state_mask("target", target, size)
    return entry_probability(chain, in_target, state_mask("stop", stop, size))


def ideal_importance(matrix: MatrixLike, target: ArrayLike, stop: ArrayLike) -> NDArray[np.float64]:
    """Return the best importance function: the chance of success of a chain alive in each state.

    It is `hitting_probability`, except in `stop`. Only a chain that starts there is alive there,
    so those states get the chance of reaching `target` before the next visit to `stop`. The value
    at the start is therefore the probability of the `RareEvent`, wherever the start is.

    Parameters
    ----------
    matrix : array_like or sparse matrix, shape (n, n)
        Transition probabilities.
    target, stop : array_like
        Sets of states, as for `hitting_probability`.

    Returns
    -------
    ndarray, shape (n,)
        The probabilities, each with a small relative error down to about 1e-300. Levels in
        geometric progression on this scale make the stages about equally likely.

    Examples
    --------
    >>> from arrayrqmc.theory import ideal_importance
    >>> matrix = [[0.5, 0.5, 0], [0.75, 0, 0.25], [0, 0, 1]]
    >>> ideal_importance(matrix, target=[2], stop=[0]).tolist()
    [0.125, 0.25, 1.0]
    """
    chain = transition_matrix(matrix)
    size = chain.shape[0]
    in_target = state_mask("target", target, size)
    in_stop = state_mask("stop", stop, size)
    probability = entry_probability(chain, in_target, in_stop)
    after_a_step = np.minimum(np.asarray(chain @ probability), 1.0)
    return np.where(in_stop & ~in_target, after_a_step, probability)


def hitting_time(
    matrix: MatrixLike, target: ArrayLike, *, duration: ArrayLike = 1.0
) -> NDArray[np.float64]:
    """Return, for each state, the mean time until the chain is first in `target`.

    Parameters
    ----------
    matrix : array_like or sparse matrix, shape (n, n)
        Transition probabilities.
    target : array_like
        A set of states, as a boolean mask of length n or a list of indices.
    duration : float or array_like of shape (n,)
        The mean time that a visit to each state lasts. The default counts steps. For the jump
        chain of a continuous-time process, give one over each state's total rate.

    Returns
    -------
    ndarray, shape (n,)
        The mean times, each with a small relative error. They are 0 in `target`, and infinite
        wherever the chain may never get there.

    Raises
    ------
    ValueError
        If `matrix` is not a transition matrix, `target` or `duration` does not fit it, or a
        duration is negative.
    FloatingPointError
        If a finite mean is over 1e300 steps.

    Examples
    --------
    >>> from arrayrqmc.theory import hitting_time
    >>> matrix = [[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 0, 1]]
    >>> hitting_time(matrix, target=[0, 3]).tolist()
    [0.0, 2.0, 2.0, 0.0]
    """
    chain = transition_matrix(matrix)
    size = chain.shape[0]
    in_target = state_mask("target", target, size)
    durations = state_values("duration", duration, size)
    if not np.all(np.isfinite(durations) & (durations >= 0)):
        raise ValueError("every duration must be finite, and zero or positive.")

    lost = ~_can_reach(chain, in_target, through=~in_target)
    endless = _can_reach(chain, lost, through=~in_target)
    bound = ~(endless | in_target)

    rows = chain[bound]
    time = np.where(endless, np.inf, 0.0)
    time[bound] = expected_reward(rows[:, bound], rows[:, in_target].sum(axis=1), durations[bound])
    return time


def entry_probability(
    chain: SparseMatrix, goal: NDArray[np.bool_], stop: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """`hitting_probability`, for arguments that are already checked."""
    running = ~(goal | stop)
    # Settling the certain outcomes first removes closed classes, which make the system singular.
    lost = ~_can_reach(chain, goal, through=running)
    won = ~_can_reach(chain, lost, through=running)
    probability = _exit_mean(chain, ~(lost | won), won.astype(np.float64))
    return np.minimum(probability, 1.0)  # Rounding can lift a near-certainty above 1.


def entry_mean(
    chain: SparseMatrix,
    goal: NDArray[np.bool_],
    stop: NDArray[np.bool_],
    values: NDArray[np.float64],
) -> NDArray[np.float64]:
    """Return the mean of `values` where the chain enters `goal`, counting 0 if it stops first."""
    hopeful = _can_reach(chain, goal, through=~(goal | stop))
    return _exit_mean(chain, hopeful & ~goal, np.where(goal, values, 0.0))


def _exit_mean(
    chain: SparseMatrix, inside: NDArray[np.bool_], values: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return the mean of `values` at the first state not `inside`, which must be sure to come."""
    rows = chain[inside]
    leaving = rows[:, ~inside]
    mean, rewards = values.copy(), np.asarray(leaving @ values[~inside])
    mean[inside] = expected_reward(rows[:, inside], leaving.sum(axis=1), rewards)
    return mean


def _can_reach(
    chain: SparseMatrix, goal: NDArray[np.bool_], *, through: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Mark `goal` and the states with a path to it that moves only from states in `through`."""
    allowed = sparse.diags_array(through.astype(np.float64)) @ chain
    distance = dijkstra(allowed.T, indices=np.flatnonzero(goal), unweighted=True, min_only=True)
    return np.isfinite(distance)
