"""Diffusions observed at fixed intervals."""

import functools
import math

from arrayrqmc import Chain, norm_ppf, theory
from arrayrqmc.checks import positive_numbers, real_number
from arrayrqmc.models.ready import ReadyEvent

_Params = tuple[float, float, float]


def _step(x: float, u: float, params: _Params) -> float:
    mean, decay, spread = params
    return mean + decay * (x - mean) + spread * float(norm_ppf(u))


def _position(x: float) -> float:
    return x


def _at_mean(x: float, params: _Params) -> bool:
    return x <= params[0]


def ornstein_uhlenbeck(
    *,
    a: float = 0.1,
    b: float = 0.0,
    sigma: float = 0.3,
    delta: float = 0.1,
    start: float = 0.1,
    threshold: float = 4.0,
) -> ReadyEvent:
    """The event that an Ornstein-Uhlenbeck process reaches `threshold` before it falls to `b`.

    The process is ``dX = a (b - X) dt + sigma dW``. It is observed at fixed intervals, and
    crossings between observations go unseen. The defaults are those of Demers, L'Ecuyer and Tuffin.

    Parameters
    ----------
    a : float, optional
        The rate of reversion to the mean, which must be positive.
    b : float, optional
        The mean, at or below which the chain stops.
    sigma : float, optional
        The volatility.
    delta : float, optional
        The time between observations.
    start, threshold : float, optional
        The initial state, and the level to reach.

    Returns
    -------
    RareEvent
        The event, with its probability as `exact`.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> print(f"{aq.models.ornstein_uhlenbeck().exact:.3e}")
    1.586e-08
    """
    a, sigma, delta = positive_numbers(a=a, sigma=sigma, delta=delta)
    b, start = real_number("b", b), real_number("start", start)
    spread = sigma * math.sqrt(-math.expm1(-2 * a * delta) / (2 * a))
    chain = Chain(_step, start, params=(b, math.exp(-a * delta), spread))
    given = {"a": a, "b": b, "sigma": sigma, "delta": delta, "start": start}
    solve = functools.partial(theory.ornstein_uhlenbeck_probability, **given)
    return ReadyEvent(chain, _position, threshold, _at_mean, _solve=solve)
