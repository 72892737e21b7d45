"""Inverse distribution functions that work in Python, on arrays and inside a compiled step."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from arrayrqmc.distributions import _norm_coefficients as fitted
from arrayrqmc.distributions import binomial, gamma
from arrayrqmc.distributions.poisson import is_small, quantile, small_quantile
from arrayrqmc.native import AnyArray, Floats, Integers, inline, kernel
from arrayrqmc.native.elementary import fast_log, log_scaled
from arrayrqmc.native.kernels import brief_kernel
from arrayrqmc.native.vectors import Lanes, vector_function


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


@inline
def _exponential(u: float) -> float:
    rest = 1.0 - u
    x = ((rest - 1.0) + u) / rest - fast_log(rest)  # the first term undoes rest's rounding
    return x if (u >= 0.0) & (u < 1.0) else math.inf if u == 1.0 else math.nan


def _poisson(u: float, mean: float) -> int:
    if not (0.0 <= u < 1.0 and 0.0 <= mean < 1e15):
        raise ValueError("poisson_ppf needs u from 0 to below 1, and a mean from 0 to 1e15")
    if u == 0.0 or mean == 0.0:
        return 0
    return int(
        small_quantile(u, mean) if is_small(u, mean) else quantile(u, mean, normal_quantile(u))
    )


@inline
def _gamma(u: float, shape: float) -> float:
    if not (0.0 <= u < 1.0 and 0.0 < shape < math.inf):
        raise ValueError("gamma_ppf needs u from 0 to below 1, and a finite shape above 0")
    return gamma.quantile(u, shape, normal_quantile(u)) if u > 0.0 else 0.0


@inline
def _binomial(u: float, n: float, p: float) -> int:
    if not (0.0 <= u < 1.0 and 0.0 <= n <= 1e15 and n == math.floor(n) and 0.0 <= p <= 1.0):
        raise ValueError(
            "binom_ppf needs u from 0 to below 1, a whole n from 0 to 1e15, and p from 0 to 1"
        )
    if u == 0.0 or n == 0.0 or p == 0.0:
        return 0
    return int(n if p == 1.0 else binomial.quantile(u, n, p, normal_quantile(u)))


def _discrete(u: float, weights: Any) -> int:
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


_compiled_poisson, _compiled_discrete = inline(_poisson), inline(_discrete)


@kernel
def _fill_normal(u: Floats, out: Floats) -> None:
    for i in range(len(u)):
        out[i] = normal_quantile(u[i])


@brief_kernel
def _one_normal(u: float) -> float:
    return normal_quantile(u)


@kernel
def _fill_poisson(u: Floats, mean: Floats, out: Integers) -> None:
    for i in range(len(u)):
        out[i] = _compiled_poisson(u[i], mean[i])


@kernel
def _fill_gamma(u: Floats, shape: Floats, out: Floats) -> None:
    for i in range(len(u)):
        out[i] = _gamma(u[i], shape[i])


@kernel
def _fill_binomial(u: Floats, n: Floats, p: Floats, out: Integers) -> None:
    for i in range(len(u)):
        out[i] = _binomial(u[i], n[i], p[i])


def _elementwise(fill: Callable[..., None], kind: type, *arguments: Any) -> Any:
    arrays = np.broadcast_arrays(*arguments)
    out: AnyArray = np.empty(arrays[0].shape, kind)
    fill(*(np.array(array, np.float64).reshape(-1) for array in arrays), out.reshape(-1))
    return out if out.ndim else out.item()


def norm_ppf(u: Any) -> Any:
    """Return the quantile of the standard normal distribution.

    Its relative error is about 1e-15 over the whole of (0, 1). In a compiled step it is several
    times faster than `scipy.special.ndtri`.

    Parameters
    ----------
    u : float or array_like
        Probabilities. The values 0 and 1 give infinities, and any value outside them gives NaN.

    Returns
    -------
    float or ndarray
        The x with ``P[X <= x] = u``.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> round(aq.norm_ppf(0.975), 4)
    1.96
    """
    if isinstance(u, float | int):
        return _one_normal(float(u))
    return _elementwise(_fill_normal, np.float64, u)


def expon_ppf(u: Any) -> Any:
    """Return the quantile of the exponential distribution with mean 1.

    Divide it by the rate to get a waiting time. In a compiled step it uses the processor's vector
    instructions, which `math.log` does not.

    Parameters
    ----------
    u : float or array_like
        Probabilities. The value 1 gives infinity, and any value outside [0, 1] gives NaN.

    Returns
    -------
    float or ndarray
        The value of ``-log(1 - u)``.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> round(float(aq.expon_ppf(0.5)), 4)
    0.6931
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.less(u, 0), math.nan, -np.log1p(np.negative(u)))[()]


def poisson_ppf(u: Any, mean: Any) -> Any:
    """Return the quantile of a Poisson distribution, in a time that is bounded whatever the mean.

    Parameters
    ----------
    u : float or array_like
        Probabilities, from 0 to below 1. At 0 the result is 0, where SciPy's is -1.
    mean : float or array_like
        The mean, from 0 to below 1e15.

    Returns
    -------
    int or ndarray
        The least count k with ``P[X <= k] >= u``.

    Raises
    ------
    ValueError
        If an argument is outside its range, or is NaN.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> aq.poisson_ppf([0.1, 0.5, 0.9], 10).tolist()
    [6, 10, 14]
    """
    return _elementwise(_fill_poisson, np.int64, u, mean)


def gamma_ppf(u: Any, shape: Any) -> Any:
    """Return the quantile of a gamma distribution with scale 1.

    Multiply it by the scale, or divide it by the rate. Its relative error is about 1e-12 in both
    tails, and its time does not grow with the shape. A quantile that is too small for a float, as
    is common for a shape well below 0.01, is returned as 0.

    Parameters
    ----------
    u : float or array_like
        Probabilities, from 0 to below 1.
    shape : float or array_like
        The shape, which is also the mean. It must be positive and finite.

    Returns
    -------
    float or ndarray
        The x with ``P[X <= x] = u``.

    Raises
    ------
    ValueError
        If an argument is outside its range, or is NaN.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> round(aq.gamma_ppf(0.5, shape=3), 4)
    2.6741
    """
    return _elementwise(_fill_gamma, np.float64, u, shape)


def binom_ppf(u: Any, n: Any, p: Any) -> Any:
    """Return the quantile of the number of successes in `n` independent trials.

    It is exact in both tails, unless `u` is within rounding error of a jump of the distribution
    function. Its mean time does not grow with `n`.

    Parameters
    ----------
    u : float or array_like
        Probabilities, from 0 to below 1. At 0 the result is 0, where SciPy's is -1.
    n : int, float or array_like
        The number of trials, a whole number from 0 to 1e15.
    p : float or array_like
        The probability that a trial succeeds, from 0 to 1.

    Returns
    -------
    int or ndarray
        The least count k with ``P[X <= k] >= u``.

    Raises
    ------
    ValueError
        If an argument is outside its range, or is NaN.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> aq.binom_ppf([0.1, 0.5, 0.9], 100, 0.3).tolist()
    [24, 30, 36]
    """
    return _elementwise(_fill_binomial, np.int64, u, n, p)


def discrete_ppf(u: Any, weights: Any) -> Any:
    """Pick an outcome by inversion, with probabilities in proportion to `weights`.

    The time is linear in the number of weights. For a long fixed table, use `numpy.searchsorted` on
    its cumulative sums instead.

    Parameters
    ----------
    u : float or array_like
        Probabilities, from 0 to below 1.
    weights : tuple or array_like
        A weight of 0 or more for each outcome, such as the rates of a model's events. They need not
        add up to 1. If `u` is an array, each weight may be an array too.

    Returns
    -------
    int or ndarray
        The first index at which the cumulative weight exceeds `u` times the total.

    Raises
    ------
    ValueError
        If `u` is outside its range, a weight is negative, or the total is not positive and finite.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> [aq.discrete_ppf(u, (2.0, 1.0, 1.0)) for u in (0.3, 0.6, 0.9)]
    [0, 1, 2]
    """
    if np.ndim(u) == 0:
        return int(_discrete(u, weights))
    u, *rows = np.broadcast_arrays(u, *weights)
    covered = np.cumsum(rows, axis=0)
    sound_weights = (np.min(rows, axis=0) >= 0) & (covered[-1] > 0) & (covered[-1] < math.inf)
    sound = sound_weights & (u >= 0) & (u < 1)
    if not sound.all():
        _discrete(u[~sound][0], [row[~sound][0] for row in rows])
    return np.sum(covered <= u * covered[-1], axis=0)


def _compile_as(public: Callable[..., Any], choose: Callable[..., Any]) -> None:
    overload(public, strict=False, jit_options={"forceinline": True})(choose)


def _on_numbers_and_arrays(scalar: Callable[[float], float]) -> Callable[..., Any]:
    def on_array(u: Any) -> Floats:
        flat = np.asarray(u).ravel()
        out = np.empty(len(flat))
        for i in range(len(flat)):
            out[i] = scalar(flat[i])
        return out.reshape(np.asarray(u).shape)

    return lambda u: (lambda u: scalar(float(u))) if isinstance(u, types.Number) else on_array


def _choose_poisson(u: Any, mean: Any) -> Callable[..., Any]:
    if isinstance(u, types.Number) and isinstance(mean, types.Number):
        return lambda u, mean: _compiled_poisson(float(u), float(mean))

    def on_arrays(u: Any, mean: Any) -> Integers:
        us, means = np.broadcast_arrays(_floats(u), _floats(mean))
        out = np.empty(us.shape, np.int64)
        for at in np.ndindex(us.shape):
            out[at] = _compiled_poisson(float(us[at]), float(means[at]))
        return out

    return on_arrays


def _floats(values: Any) -> Floats:
    """An array of float64, since numba broadcasts only arrays of one type."""
    return np.asarray(values, np.float64)


register_jitable(_floats)


def _choose_gamma(u: Any, shape: Any) -> Callable[..., Any]:
    if isinstance(u, types.Number) and isinstance(shape, types.Number):
        return lambda u, shape: _gamma(np.float64(u), np.float64(shape))

    def on_arrays(u: Any, shape: Any) -> Floats:
        us, shapes = np.broadcast_arrays(_floats(u), _floats(shape))
        out = np.empty(us.shape)
        for at in np.ndindex(us.shape):
            out[at] = _gamma(float(us[at]), float(shapes[at]))
        return out

    return on_arrays


def _choose_binomial(u: Any, n: Any, p: Any) -> Callable[..., Any]:
    if all(isinstance(each, types.Number) for each in (u, n, p)):
        return lambda u, n, p: _binomial(np.float64(u), np.float64(n), np.float64(p))

    def on_arrays(u: Any, n: Any, p: Any) -> Integers:
        us, ns, ps = np.broadcast_arrays(_floats(u), _floats(n), _floats(p))
        out = np.empty(us.shape, np.int64)
        for at in np.ndindex(us.shape):
            out[at] = _binomial(float(us[at]), float(ns[at]), float(ps[at]))
        return out

    return on_arrays


def _choose_discrete(u: Any, weights: Any) -> Callable[..., Any]:
    if isinstance(weights, types.BaseTuple) and len(set(weights)) > 1:  # ints among the floats
        return lambda u, weights: _compiled_discrete(u, np.array(weights))
    return lambda u, weights: _compiled_discrete(u, weights)


_compile_as(norm_ppf, _on_numbers_and_arrays(normal_quantile))
_compile_as(expon_ppf, _on_numbers_and_arrays(_exponential))
_compile_as(poisson_ppf, _choose_poisson)
_compile_as(gamma_ppf, _choose_gamma)
_compile_as(binom_ppf, _choose_binomial)
_compile_as(discrete_ppf, _choose_discrete)
