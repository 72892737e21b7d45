"""Elementary functions without library calls, so that loops over them vectorize."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from arrayrqmc.native.kernels import inline
from arrayrqmc.native.vectors import Lanes, plain_function, vector_function

_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.uint64))


def _economized(series: list[float], low: float, high: float, terms: int) -> tuple[float, ...]:
    """A power series cut down by Chebyshev's method for an interval, highest degree first."""
    short = Polynomial(series).convert([low, high], Chebyshev).truncate(terms)
    return tuple(short.convert(kind=Polynomial).coef[::-1].tolist())


# log x = 2 atanh(r), where r = (x - 1) / (x + 1). This is 2 atanh(r) / r in r squared, which stays
# below 0.02944 for x from √½ to √2. The first term is exact, for relative accuracy near x = 1.
_ATANH_SERIES = (*_economized([2 / k for k in range(3, 41, 2)], 0, 0.02944, 6), 2.0)


def log_scaled(x: Lanes, power: int) -> Lanes:
    """log(x / 2**power), for a positive x that is neither subnormal nor infinite."""
    mantissa, exponent = x.split(_ROOT_HALF)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    whole = (exponent - float(power) if power else exponent) * math.log(2)
    return ratio.fma((ratio * ratio).polynomial(_ATANH_SERIES), whole)


@vector_function
def fast_log(x: Lanes) -> Lanes:
    return log_scaled(x, 0)


_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest integer in a float's low bits
EXP_LIMIT = 700.0  # a float overflows at exp(709)
# Taylor's series to degree 13, whose next term is below rounding for |x| <= log(2) / 2.
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
# A shorter one, which is within 2e-4 of it there.
_ROUGH_SERIES = _economized([*_EXP_SERIES[::-1]], -math.log(2) / 2, math.log(2) / 2, 4)


def _exp(x: Lanes, series: tuple[float, ...]) -> Lanes:
    x = x.choose(x.test(">", -EXP_LIMIT), x, -EXP_LIMIT)
    x = x.choose(x.test("<", EXP_LIMIT), x, EXP_LIMIT)
    rounded = x.fma(1 / math.log(2), _ROUNDER)
    rest = (rounded - _ROUNDER).fma(-math.log(2), x)
    return rest.polynomial(series).scaled(rounded)


@vector_function
def fast_exp(x: Lanes) -> Lanes:
    """exp(x), with x held between -700 and 700 so that the result is positive and finite."""
    return _exp(x, _EXP_SERIES)


@plain_function
def rough_exp(x: Lanes) -> Lanes:
    """`fast_exp` to four digits. It is for choices that a weight then corrects, never for one."""
    return _exp(x, _ROUGH_SERIES)


@inline
def held(value: float, low: float, high: float) -> float:
    """The value, kept within its bounds. NaN becomes `low`."""
    value = value if value > low else low
    return value if value < high else high
