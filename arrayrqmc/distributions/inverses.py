"""Inverse distribution functions that work in Python, on arrays and inside a compiled step."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from arrayrqmc.distributions import overloads
from arrayrqmc.distributions.normal import normal_quantile
from arrayrqmc.distributions.scalars import (
    one_binomial,
    one_discrete,
    one_exponential,
    one_gamma,
    one_poisson,
)
from arrayrqmc.native import AnyArray, Floats, Integers, internals, kernel
from arrayrqmc.native.kernels import brief_kernel, compiled_version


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
        out[i] = one_poisson(u[i], mean[i])


@kernel
def _fill_gamma(u: Floats, shape: Floats, out: Floats) -> None:
    for i in range(len(u)):
        out[i] = one_gamma(u[i], shape[i])


@kernel
def _fill_binomial(u: Floats, n: Floats, p: Floats, out: Integers) -> None:
    for i in range(len(u)):
        out[i] = one_binomial(u[i], n[i], p[i])


def _elementwise(fill: Callable[..., None], kind: type, *arguments: Any) -> Any:
    arrays = np.broadcast_arrays(*arguments)
    out: AnyArray = np.empty(arrays[0].shape, kind)
    fill(*(np.array(array, np.float64).reshape(-1) for array in arrays), out.reshape(-1))
    return out if out.ndim else out.item()


def norm_ppf(u: Any) -> Any:
    """Return the quantile of the standard normal distribution.

    Its relative error is below 5e-15 over the whole of (0, 1). In a compiled step it is several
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

    Multiply it by the scale, or divide it by the rate. Its relative error is below 1e-12 in both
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
        return int(one_discrete(u, weights))
    u, *rows = np.broadcast_arrays(u, *weights)
    covered = np.cumsum(rows, axis=0)
    sound_weights = (np.min(rows, axis=0) >= 0) & (covered[-1] > 0) & (covered[-1] < math.inf)
    sound = sound_weights & (u >= 0) & (u < 1)
    if not sound.all():
        one_discrete(u[~sound][0], [row[~sound][0] for row in rows])
    return np.sum(covered <= u * covered[-1], axis=0)


def _compile_as(public: Callable[..., Any], choose: Callable[..., Any]) -> None:
    compiled_version(public, forceinline=True)(choose)


_compile_as(norm_ppf, overloads.on_numbers_and_arrays(normal_quantile))
_compile_as(expon_ppf, overloads.on_numbers_and_arrays(one_exponential))
_compile_as(poisson_ppf, overloads.choose_poisson)
_compile_as(gamma_ppf, overloads.choose_gamma)
_compile_as(binom_ppf, overloads.choose_binomial)
_compile_as(discrete_ppf, overloads.choose_discrete)
internals.show_new_overloads()
