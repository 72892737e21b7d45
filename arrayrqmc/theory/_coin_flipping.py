"""Splitting when each stage is the toss of a coin, whatever state it starts from.

That is exact with one entrance state a level, and otherwise the best that any importance function
with the same stage probabilities could do. A toss counts as one unit of work. See L'Ecuyer,
Le Gland, Lezaud and Tuffin, "Splitting techniques", section 1.3.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import lambertw

from arrayrqmc.checks import positive_numbers, positive_values, stage_probabilities

# The work times the variance goes as (1 - p) / (p log(p)^2), least where log(p) = -2 (1 - p).
BEST_PROBABILITY = -float(lambertw(-2 * math.exp(-2)).real) / 2


class Allocation(NamedTuple):
    """The best way to spend a budget on fixed splitting, as `best_offspring` returns it.

    Attributes
    ----------
    n : float
        The number of chains to start.
    factors : ndarray
        The mean number of children of a chain at each level below the rare set.
    relative_variance : float
        The variance that results, divided by the squared probability. It leaves out the noise of
        rounding the factors to whole numbers, which `coin_flipping_variance` includes.

    Examples
    --------
    >>> from arrayrqmc.theory import best_offspring
    >>> allocation = best_offspring([0.2, 0.2], budget=1000)
    >>> round(allocation.n), round(allocation.relative_variance, 3)
    (500, 0.016)
    """

    n: float
    factors: NDArray[np.float64]
    relative_variance: float


def coin_flipping_variance(
    probabilities: ArrayLike, n: ArrayLike, *, factor: ArrayLike | None = None
) -> float:
    """Return the variance of one replication over the squared probability, exactly for any `n`.

    In the coin-flipping model, a chain passes each stage with a probability that does not depend on
    the state in which it entered.

    Parameters
    ----------
    probabilities : array_like, shape (stages,)
        The probability of passing each stage, given the one before.
    n : float or array_like
        The number of chains that start. Fixed effort also takes one number for each stage.
    factor : float or array_like of shape (stages - 1,), optional
        Asks for fixed splitting, with this many offspring at each level below the rare set. Each
        chain rounds a fraction up or down at random, on its own. The default is fixed effort.

    Returns
    -------
    float
        The relative variance of one replication under plain Monte Carlo.

    Raises
    ------
    ValueError
        If an argument is out of range or has the wrong length.

    Examples
    --------
    >>> from arrayrqmc.theory import coin_flipping_variance
    >>> round(coin_flipping_variance([0.1] * 10, 100), 5)
    1.36736
    >>> round(coin_flipping_variance([0.1] * 10, 100, factor=10), 5)
    0.9
    """
    chances = stage_probabilities(probabilities)
    if factor is None:
        efforts = positive_values("n", n, chances.size, "stage")
        return float(np.expm1(np.log1p((1 - chances) / (chances * efforts)).sum()))
    if np.ndim(n):
        raise ValueError("n must be one number when factor is given: the factors decide the rest.")
    started = float(positive_values("n", n, 1, "stage")[0])
    return branching_variance(chances, np.zeros_like(chances), factor) / started


def branching_variance(
    chances: NDArray[np.float64], spreads: NDArray[np.float64], factor: ArrayLike
) -> float:
    """Return the relative variance of fixed splitting from a single chain.

    `spreads` holds the relative variance of the chance of success among each level's entrances.
    """
    factors = positive_values("factor", factor, chances.size - 1, "level below the rare set")
    entrances = np.cumprod(chances * np.append(1.0, factors))
    fraction, spreads = factors % 1, spreads[:-1]
    shared_parent = spreads * (1 - 1 / factors)
    rounding = (1 + spreads) * fraction * (1 - fraction) / factors**2
    return float(np.sum((1 - chances + np.append(shared_parent + rounding, 0.0)) / entrances))


def best_levels(probability: float) -> int:
    """Return the number of equally likely stages that gives the least variance for the work.

    Each then has a probability near 0.2032, and the work times the relative variance is about
    ``1.544 * log(probability)**2``. This holds for fixed splitting, and for fixed effort with many
    chains. The optimum exp(-2) often quoted for the latter comes from dropping a factor 1 - p.

    Parameters
    ----------
    probability : float
        The probability of the rare event, or a guess at it.

    Returns
    -------
    int
        The number of stages, the last of which ends in the rare set. Give it to a method as
        `levels`.

    Examples
    --------
    >>> from arrayrqmc.theory import best_levels
    >>> best_levels(1e-9)
    13
    """
    if not 0 < probability <= 1:
        raise ValueError(f"probability must be in (0, 1], not {probability}.")
    rarity = -math.log(probability)
    fewer = max(1, math.floor(rarity / -math.log(BEST_PROBABILITY)))
    return min(fewer, fewer + 1, key=lambda stages: stages**2 * math.expm1(rarity / stages))


def best_offspring(probabilities: ArrayLike, budget: float) -> Allocation:
    """Return the chains and splitting factors with the least variance for a mean amount of work.

    The optimum is that of fixed splitting in the model of `coin_flipping_variance`.

    Parameters
    ----------
    probabilities : array_like, shape (stages,)
        The probability of passing each stage, given the one before. Each must be below 1.
    budget : float
        The mean number of chains to run, summed over the stages.

    Returns
    -------
    Allocation
        The number of chains, the factors and the variance that they give.

    Examples
    --------
    >>> from arrayrqmc.theory import best_offspring
    >>> best_offspring([0.3, 0.1, 0.5], budget=1000).factors.round(3).tolist()
    [6.547, 3.333]
    """
    chances = stage_probabilities(probabilities)
    positive_numbers(budget=budget)
    if np.any(chances == 1):
        raise ValueError("a stage with probability 1 needs no chains; remove its level.")
    # As in stratified sampling, a stage's share of the work is its relative standard deviation.
    deviations = np.sqrt((1 - chances) / chances)
    efforts = budget * deviations / deviations.sum()
    factors = efforts[1:] / (efforts * chances)[:-1]
    return Allocation(float(efforts[0]), factors, float(deviations.sum() ** 2 / budget))
