"""The quantile of one probability, with the checks of its arguments and the edge cases."""

import math
from typing import Any

from arrayrqmc.distributions import binomial, gamma, poisson
from arrayrqmc.distributions.normal import normal_quantile
from arrayrqmc.native import inline
from arrayrqmc.native.elementary import fast_log


@inline
def one_exponential(u: float) -> float:
    rest = 1.0 - u
    x = ((rest - 1.0) + u) / rest - fast_log(rest)  # the first term undoes rest's rounding
    return x if (u >= 0.0) & (u < 1.0) else math.inf if u == 1.0 else math.nan


@inline
def one_poisson(u: float, mean: float) -> int:
    if not (0.0 <= u < 1.0 and 0.0 <= mean < 1e15):
        raise ValueError("poisson_ppf needs u from 0 to below 1, and a mean from 0 to 1e15")
    if u == 0.0 or mean == 0.0:
        return 0
    if poisson.is_small(u, mean):
        return int(poisson.small_quantile(u, mean))
    return int(poisson.quantile(u, mean, normal_quantile(u)))


@inline
def one_gamma(u: float, shape: float) -> float:
    if not (0.0 <= u < 1.0 and 0.0 < shape < math.inf):
        raise ValueError("gamma_ppf needs u from 0 to below 1, and a finite shape above 0")
    return gamma.quantile(u, shape, normal_quantile(u)) if u > 0.0 else 0.0


@inline
def one_binomial(u: float, n: float, p: float) -> int:
    if not (0.0 <= u < 1.0 and 0.0 <= n <= 1e15 and n == math.floor(n) and 0.0 <= p <= 1.0):
        raise ValueError(
            "binom_ppf needs u from 0 to below 1, a whole n from 0 to 1e15, and p from 0 to 1"
        )
    if u == 0.0 or n == 0.0 or p == 0.0:
        return 0
    return int(n if p == 1.0 else binomial.quantile(u, n, p, normal_quantile(u)))


def one_discrete(u: float, weights: Any) -> int:
    total, sound = 0.0, 0.0 <= u < 1.0
    for weight in weights:
        total += weight
        sound &= weight >= 0
    if not (sound and 0.0 < total < math.inf):
        raise ValueError(
            "discrete_ppf needs u from 0 to below 1, and weights >= 0 with a positive sum"
        )
    index, covered, target = 0, 0.0, u * total
    for weight in weights:
        covered += weight
        index += covered <= target
    return index


compiled_discrete = inline(one_discrete)  # the plain one serves Python, for weights of any kind
