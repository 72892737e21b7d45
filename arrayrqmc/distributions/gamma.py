"""The inverse of the gamma distribution function, in about constant time for any shape.

For a large shape a, the Cornish-Fisher expansion in the normal quantile z is summed to so many
terms that it is the answer. For a small shape, or far out in a tail, a first guess is corrected
until the logarithm of the tail's probability is right, which usually takes one or two steps.

SciPy's `gammaincinv` is not used, because it is not accurate enough in the lower tail of a large
shape. In SciPy 1.17, at u = 1e-7, it is off by 2e-6 relative for a = 1e7 and by 6e-6 for a = 1e9.
"""

import math

import numpy as np
from scipy.special import zeta

from arrayrqmc.native import Floats, helper
from arrayrqmc.native.elementary import held
from arrayrqmc.native.vectors import Lanes, vector_function

#: From this shape on, and for |z| up to sqrt(a), the expansion is off by about 2e-14 at most. That
#: takes powers of z up to `_DEGREE`, and `_ORDERS` powers of 1 / a.
_LARGE, _DEGREE, _ORDERS = 20.0, 24, 9
_NEGLIGIBLE = 1e-17  # a term this much smaller than a sum no longer changes it
_CONVERGED = 1e-4  # a step leaves an error of about its fourth power, here that of rounding
_MOST_STEPS = 20  # no input that was tried took more than 3; this only guarantees an end
_FRACTION_FROM = 3.0  # for a smaller x, the continued fraction is slower than a series
#: Below this shape, 1 + a has lost digits of a that matter, so log Γ(1 + a) comes from its series,
#: -γa + ζ(2) a² / 2 - ζ(3) a³ / 3 + ..., of which 16 terms then reach rounding.
_TINY = 0.1
_LOG_FACTORIAL = (*(float((-1) ** k * zeta(k) / k) for k in range(16, 1, -1)), -np.euler_gamma, 0.0)


def _cornish_fisher() -> Floats:
    """The w in x = a + w sqrt(a), as a table whose entry [m, j] multiplies s^m z^j.

    Here s = 1 / sqrt(a). Differentiating P[X <= x] = Φ(z) twice in z gives
    (1 + sw)(w'' + zw') = (w + s) w'². Its terms in s^m hold the unknown row p as p'' - zp' - p,
    and otherwise only earlier rows. So each row follows from those, from its highest power down.
    """
    size = _DEGREE + 3  # the second derivative reads two places beyond the degree
    w, slope, square, bend = np.zeros((4, _DEGREE, size))  # w, w', w'² and w'' + zw'
    powers = np.arange(size)

    def product(left: Floats, right: Floats, m: int) -> Floats:
        """Row m of the product of two such tables."""
        return sum(
            (np.convolve(left[i], right[m - i])[:size] for i in range(m + 1)), np.zeros(size)
        )

    w[0, 1] = slope[0, 0] = square[0, 0] = bend[0, 1] = 1.0
    for m in range(1, _DEGREE):
        square[m] = product(slope, slope, m)  # so far without the unknown row
        known = product(w, bend, m - 1) - product(w, square, m) - square[m - 1]
        for j in range(m + 1, -1, -1):
            w[m, j] = known[j] / (j + 1) + (j + 2) * w[m, j + 2]
        slope[m, :-1] = (powers * w[m])[1:]
        square[m] += 2 * slope[m]
        bend[m] = powers * w[m]
        bend[m, :-1] += (powers * slope[m])[1:]
    return np.asarray(w)


def _regroup(w: Floats) -> Floats:
    """The same terms as those of x / a - 1: entry [j, k] multiplies t^j / a^k, where t = sz."""
    table = np.zeros((_DEGREE + 1, _ORDERS))
    for j, k in np.ndindex(table.shape):
        if 0 < j + 2 * k <= _DEGREE:
            table[j, k] = w[j + 2 * k - 1, j]
    return table


_EXPANSION = _regroup(_cornish_fisher())


@helper
def _expansion(t: float, a: float) -> float:
    """The quantile by the expansion, from t = z / sqrt(a)."""
    excess, reciprocal = 0.0, 1 / a
    for j in range(_DEGREE, -1, -1):
        coefficient = _EXPANSION[j, _ORDERS - 1]
        for k in range(_ORDERS - 2, -1, -1):
            coefficient = coefficient * reciprocal + _EXPANSION[j, k]
        excess = excess * t + coefficient
    return a + a * excess


@vector_function
def _log_factorial_series(a: Lanes) -> Lanes:
    return a.polynomial(_LOG_FACTORIAL)


@helper
def _rising_series(x: float, a: float) -> float:
    """The S in P[X <= x] = S x^a exp(-x) / a!, which is 1 + x / (a + 1) + ..."""
    total, term, divisor = 1.0, 1.0, a
    while term > _NEGLIGIBLE * total:
        divisor += 1
        term *= x / divisor
        total += term
    return total


@helper
def _alternating_series(x: float, a: float) -> float:
    """The S in P[X <= x] = (1 + aS) x^a / a!, which is the sum of (-x)^k / (k! (a + k)), k >= 1.

    For a tiny shape, the probability is 1 less something of the order of a. This form keeps the
    digits of that difference.
    """
    total, term, k = 0.0, 1.0, 0.0
    while abs(term) > _NEGLIGIBLE:
        k += 1
        term *= -x / k
        total += term / (a + k)
    return total


@helper
def _continued_fraction(x: float, a: float) -> float:
    """The F in P[X > x] = F x^a exp(-x) / Γ(a), for x well above a.

    F = 1 / (x + 1 - a + 1 (a - 1) / (x + 3 - a + 2 (a - 2) / (x + 5 - a + ...))). Its convergents
    are kept as a top and a bottom, so that the loop has no division.
    """
    partial, k = x + 1 - a, 0.0
    top, old_top, bottom, old_bottom = 1.0, 0.0, partial, 1.0
    change = 1.0  # the difference of the last two convergents, times both their bottoms
    while abs(change) > _NEGLIGIBLE * abs(top * old_bottom):
        k, partial = k + 1, partial + 2
        weight = k * (a - k)
        top, old_top = partial * top + weight * old_top, top
        bottom, old_bottom = partial * bottom + weight * old_bottom, bottom
        change *= weight
    return top / bottom


@helper
def _miss_and_slope(
    x: float, u: float, log_u: float, a: float, log_factorial: float
) -> tuple[float, float]:
    """How far the log of a tail's probability at x is from its target, and its slope in log x."""
    log_power = a * math.log(x) - log_factorial
    if x > _FRACTION_FROM and x > a + 2 * math.sqrt(a):  # where the lower tail is too near 1
        fraction = _continued_fraction(x, a)
        return log_power - x + math.log(a * fraction / (1 - u)), -1 / fraction
    if a < _TINY:
        excess = a * _alternating_series(x, a)
        return log_power + math.log1p(excess) - log_u, a * math.exp(-x) / (1 + excess)
    series = _rising_series(x, a)
    return log_power - x + math.log(series) - log_u, a / series


@helper
def _refine(x: float, u: float, log_u: float, a: float, log_factorial: float) -> float:
    """The quantile from a guess x, by Householder's method of order four in log x."""
    for _ in range(_MOST_STEPS):
        miss, slope = _miss_and_slope(x, u, log_u, a, log_factorial)
        newton = -miss / slope
        second = a - x - slope  # this derivative and the next are divided by the first
        third = second * (second - slope) - x
        if abs(newton) * (1 + abs(second)) < 1:
            bent = second * newton
            x *= math.exp(newton * (1 + bent / 2) / (1 + bent + third * newton * newton / 6))
        else:  # so far away, the higher derivatives mislead
            x *= math.exp(held(newton, -1.0, 1.0))
        if abs(newton) < _CONVERGED:
            break
    return x


@helper
def _tail_guess(u: float, a: float, log_factorial: float, floor: float) -> float:
    """A guess from the leading terms of the nearer tail, given a `floor` under the quantile."""
    share = floor / (a + 1)
    if share < 0.4:  # the lower series, reverted; beyond this it falls too far short
        return floor * (1 + share * (1 + share * (3 * a + 5) / (2 * a + 4)))
    # This solves P[X > x] = x^a exp(-x) / (Γ(a) (x + 1 - a)), the first convergent, by iteration.
    depth = math.log(a / (1 - u)) - log_factorial
    x = max(depth, a, floor)
    for _ in range(2):
        x = max(depth + a * math.log(x) - math.log(x + 1 - a), a, floor)
    return x


@helper
def quantile(u: float, a: float, normal: float) -> float:
    """The x with P[X <= x] = u, given the normal quantile of a positive u and the shape a."""
    t = normal / math.sqrt(a)
    if a >= _LARGE and abs(t) <= 1:
        return _expansion(t, a)
    log_u = math.log(u)
    log_factorial = _log_factorial_series(a) if a < _TINY else math.lgamma(a + 1)
    if a >= 1 and -1.5 < t < 2.5:  # here the expansion is still a good guess
        x = _expansion(t, a)
    else:
        floor = math.exp((log_u + log_factorial) / a)  # since P[X <= x] < x^a / a!
        if floor < _NEGLIGIBLE:  # its relative error is below itself, and it may have underflowed
            return floor
        x = _tail_guess(u, a, log_factorial, floor)
    return _refine(x, u, log_u, a, log_factorial)
