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
    """The process dX = a (b - X) dt + sigma dW reaches `threshold` before it falls to `b`.

    It is observed every `delta` time units. The defaults are those of Demers, L'Ecuyer and
    Tuffin, and give 1.586e-8.
    """
    a, sigma, delta = positive_numbers(a=a, sigma=sigma, delta=delta)
    b, start = real_number("b", b), real_number("start", start)
    spread = sigma * math.sqrt(-math.expm1(-2 * a * delta) / (2 * a))
    chain = Chain(_step, start, params=(b, math.exp(-a * delta), spread))
    given = {"a": a, "b": b, "sigma": sigma, "delta": delta, "start": start}
    solve = functools.partial(theory.ornstein_uhlenbeck_probability, **given)
    return ReadyEvent(chain, _position, threshold, _at_mean, _solve=solve)
