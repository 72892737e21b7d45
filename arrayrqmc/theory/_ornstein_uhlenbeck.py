"""Exit probability of an Ornstein-Uhlenbeck process observed at regular times.

The probability h(x) of success from x is that of succeeding at the next step, plus the integral
of h against the step's normal density between the two barriers. A quadrature rule turns this
equation into that of a finite chain on its nodes (Nyström's method).
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel, ndtr, roots_legendre

from arrayrqmc.checks import positive_numbers, real_number

from ._elimination import expected_reward

# Lengths are in standard deviations of one step, the scale on which the integrand varies.
_PANEL_WIDTH = 4.0
_NODES_PER_PANEL = 18
_WIDEST_GAP = 1000.0  # The dense kernel then takes 160 MB.


def ornstein_uhlenbeck_probability(
    *,
    a: float = 0.1,
    b: float = 0.0,
    sigma: float = 0.3,
    delta: float = 0.1,
    start: float = 0.1,
    threshold: float = 4.0,
) -> float:
    """Return the probability that the observed process reaches `threshold` before falling to `b`.

    The process ``dX = a (b - X) dt + sigma dW`` is observed every `delta` units of time, and
    crossings between observations go unseen. The answer therefore differs from that of the
    continuous-time process: 1.586e-8 against 1.646e-8 with the defaults.

    Parameters
    ----------
    a : float
        Rate of reversion to the mean; 0 gives Brownian motion.
    b : float
        The mean. The chain stops at the first observation after the start that is at most `b`.
    sigma : float
        Volatility.
    delta : float
        Time between observations.
    start : float
        Initial state. It may be at or below `b`.
    threshold : float
        The chain succeeds at the first observation, the start included, that is at least this.

    Returns
    -------
    float
        The probability, with a relative error of about 1e-12 however small it is.

    Raises
    ------
    ValueError
        If an argument is out of range, or `threshold` lies more than 1000 standard deviations of
        one step above `b`.

    Examples
    --------
    >>> from arrayrqmc.theory import ornstein_uhlenbeck_probability
    >>> print(f"{ornstein_uhlenbeck_probability():.6e}")
    1.586312e-08
    """
    for name, value in {"a": a, "b": b, "start": start, "threshold": threshold}.items():
        real_number(name, value)
    positive_numbers(sigma=sigma, delta=delta)
    if a < 0:
        raise ValueError(f"a must be zero or positive, not {a}.")
    if start >= threshold:
        return 1.0

    # In units of one step's noise, measured from b, the chain is x -> decay * x + Z.
    decay = math.exp(-a * delta)
    noise = sigma * math.sqrt(delta * exprel(-2 * a * delta))
    origin, gap = (start - b) / noise, (threshold - b) / noise
    if gap <= 0:  # The first step either succeeds or stops.
        return float(ndtr(decay * origin - gap))
    if gap > _WIDEST_GAP:
        raise ValueError(
            f"threshold is {gap:.4g} standard deviations of one step above b, and the quadrature "
            f"handles at most {_WIDEST_GAP:g}. Lower threshold, or raise delta or sigma."
        )

    nodes, weights = _quadrature(gap)
    means = decay * np.append(nodes, origin)
    moves = np.exp(-0.5 * (nodes - means[:, None]) ** 2) * (weights / math.sqrt(2 * math.pi))
    wins, losses = ndtr(means - gap), ndtr(-means)
    from_nodes = expected_reward(moves[:-1], (wins + losses)[:-1], wins[:-1])
    return min(float(wins[-1] + moves[-1] @ from_nodes), 1.0)


def _quadrature(gap: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the nodes and weights of a composite Gauss-Legendre rule on (0, `gap`)."""
    even = np.linspace(0, gap, math.ceil(gap / _PANEL_WIDTH) + 1)
    # From a start far below b, the first step's density falls steeply across the first panel.
    edges = np.union1d(even, even[1] / 2.0 ** np.arange(1, 4))
    points, weights = roots_legendre(_NODES_PER_PANEL)
    radii = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + radii * (points + 1)).ravel(), (radii * weights).ravel()
