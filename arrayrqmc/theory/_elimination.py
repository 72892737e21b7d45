"""Linear systems of absorbing chains, solved without a subtraction.

Eliminating a state from ``x = rewards + Q x`` leaves the same system for the chain watched only
on the other states. Its one subtraction is the pivot ``1 - Q[i, i]``, and that equals the sum of
the probabilities of leaving i. With only sums, products and quotients of non-negative numbers left,
nothing cancels, and the smallest entry of the solution is as accurate as the largest. No order of
elimination is unstable, so the order is chosen for speed alone.

The device is from Grassmann, Taksar and Heyman, "Regenerative Analysis and Steady State
Distributions for Markov Chains".
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._validation import SparseMatrix

Floats: TypeAlias = NDArray[np.float64]

# From this share of non-zero entries on, dense products are faster than sparse ones.
_DENSE_SHARE = 0.04
_MOST_STEPS = 1e300


class _Round(NamedTuple):
    """How to recover eliminated states: ``x[removed] = rewards + moves @ x[~removed]``."""

    removed: NDArray[np.bool_]
    moves: SparseMatrix
    rewards: Floats


def expected_reward(moves: "SparseMatrix | Floats", exits: Floats, rewards: Floats) -> Floats:
    """Return the mean total reward that a chain collects before it is absorbed.

    Parameters
    ----------
    moves : sparse or dense array, shape (n, n)
        Transition probabilities among the transient states. The diagonal is not read: it is
        whatever makes each row, with its exit, sum to 1.
    exits : ndarray, shape (n,)
        Probability of absorption at the next step. Absorption must be possible, sooner or later,
        from every state.
    rewards : ndarray, shape (n,)
        Non-negative reward of each visit.

    Returns
    -------
    ndarray, shape (n,)
        The total from each starting state, its own first visit included.

    Raises
    ------
    FloatingPointError
        If the chain lingers so long that probabilities below the range of float64 matter.
    """
    if not exits.size:
        return np.zeros(0)
    # Underflow loses about 1e-323 of probability a step. The count of steps tells if it matters.
    both = np.column_stack([rewards, np.ones_like(rewards)])
    with np.errstate(all="ignore"):
        if isinstance(moves, np.ndarray):
            totals, steps = _solve_dense(moves, exits, both).T
        else:
            totals, steps = _solve_sparse(moves, exits, both).T
    if not np.all(steps < _MOST_STEPS):
        raise FloatingPointError(
            f"The chain takes over {_MOST_STEPS:g} steps on average to leave some set of states, "
            "so the answer depends on probabilities too small for float64."
        )
    return np.array(totals)


def _solve_sparse(moves: SparseMatrix, exits: Floats, rewards: Floats) -> Floats:
    """Eliminate many unlinked states at a time, until what is left is worth storing densely."""
    rounds = []
    while moves.nnz < _DENSE_SHARE * exits.size**2 and exits.size > 1:
        removed = _unlinked_states(moves)
        kept = ~removed
        onward, kept_rows = moves[removed][:, kept], moves[kept]
        pivots = exits[removed] + onward.sum(axis=1)
        onward.data /= np.repeat(pivots, np.diff(onward.indptr))
        collected = rewards[removed] / pivots[:, None]
        rounds.append(_Round(removed, onward, collected))

        inward = kept_rows[:, removed]
        moves = kept_rows[:, kept] + inward @ onward
        exits = exits[kept] + inward @ (exits[removed] / pivots)
        rewards = rewards[kept] + inward @ collected

    solution = _solve_dense(moves.toarray(), exits, rewards)
    for removed, onward, collected in reversed(rounds):
        extended = np.empty((removed.size, solution.shape[1]))
        extended[~removed] = solution
        extended[removed] = collected + onward @ solution
        solution = extended
    return solution


def _unlinked_states(moves: SparseMatrix) -> NDArray[np.bool_]:
    """Pick states with no move between any two, preferring those that cause little fill-in."""
    size = moves.shape[0]
    out_degree = np.diff(moves.indptr).astype(np.int64)
    sources, ends = np.repeat(np.arange(size), out_degree), moves.indices
    fill = out_degree * np.bincount(ends, minlength=size)
    # Ties broken by index would leave a path or a grid with a single local minimum.
    scatter = np.random.default_rng(0).permutation(size)
    rank = np.empty(size, dtype=np.intp)
    rank[np.lexsort((scatter, fill))] = np.arange(size)

    chosen = np.ones(size, dtype=np.bool_)
    chosen[np.where(rank[sources] > rank[ends], sources, ends)[sources != ends]] = False
    return chosen


def _solve_dense(moves: Floats, exits: Floats, rewards: Floats) -> Floats:
    """Eliminate by halves, which puts nearly all the work into matrix products."""
    if exits.size <= 1:
        return rewards / exits[:, None]
    half = exits.size // 2
    outward, inward = moves[:half, half:], moves[half:, :half]
    # From the first half: where the chain leaves it, and what it collects until then.
    passage = _solve_dense(
        moves[:half, :half],
        exits[:half] + outward.sum(axis=1),
        np.column_stack([outward, exits[:half], rewards[:half]]),
    )
    detour = inward @ passage
    rest = exits.size - half
    second = _solve_dense(
        moves[half:, half:] + detour[:, :rest],
        exits[half:] + detour[:, rest],
        rewards[half:] + detour[:, rest + 1 :],
    )
    return np.vstack([passage[:, rest + 1 :] + passage[:, :rest] @ second, second])
