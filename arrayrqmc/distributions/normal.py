"""The normal distribution's quantile and its tail, in forms that vectorize.

The quantile's coefficients, in `_norm_coefficients`, are fitted by a script in ``experiments``.
For a ≥ 0, P(Z > a) = exp(-a² / 2) R(a), and R(a) / t is a smooth function of t = 1 / (1 + a / 4).
"""

import math

from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from arrayrqmc.distributions import _norm_coefficients as fitted
from arrayrqmc.native import Floats, inline
from arrayrqmc.native.elementary import fast_exp, log_scaled
from arrayrqmc.native.vectors import Lanes, vector_function

_SCALE = 4.0
_DEGREE = 20  # which gives a relative error below 1e-12


@vector_function
def normal_quantile(u: Lanes) -> Lanes:
    """(2u - 1) R(w), where w = -log(4u(1 - u)). R is one ratio of polynomials in the centre.

    In the tails it is another, in the square root of w. A vector with no lane there skips it.
    """
    spread = u * u.fma(-(2.0**56), 2.0**56)  # 4u(1 - u) × 2**54, which is never subnormal
    centred = u.fma(2.0, -1.0)
    log = log_scaled(spread, 54)
    numerator = centred * log.polynomial(fitted.CENTRAL_NUMERATOR)
    central = numerator / log.polynomial(fitted.CENTRAL_DENOMINATOR)
    is_central = spread.test(">", 2.0**54 * math.exp(-fitted.CENTRAL_LIMIT))
    central.return_if_all(is_central)
    s = log.fma(-1.0, fitted.OFFSET).sqrt() - math.sqrt(fitted.OFFSET)
    edge = u.choose(spread.test("==", 0.0), math.inf, math.nan)
    slope = u.choose(
        spread.test(">", 0.0),
        s.polynomial(fitted.NUMERATOR) / s.polynomial(fitted.DENOMINATOR),
        edge,
    )
    return u.choose(is_central, central, centred * slope)


def _smooth_part(centred: Floats) -> Floats:
    t = (centred + 1) / 2
    return erfcx(_SCALE * (1 / t - 1) / math.sqrt(2)) / (2 * t)


_SERIES = tuple(
    Chebyshev.interpolate(_smooth_part, _DEGREE).convert(kind=Polynomial).coef[::-1].tolist()
)


@vector_function
def _tail_polynomial(centred: Lanes) -> Lanes:
    return centred.polynomial(_SERIES)


@inline
def normal_tail(a: float) -> float:
    """P(Z > a), for a that is not negative."""
    t = _SCALE / (_SCALE + a)
    return fast_exp(-0.5 * a * a) * t * _tail_polynomial(2 * t - 1)
