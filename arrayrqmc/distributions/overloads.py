"""The versions of the inverses that compiled code gets, chosen by the types of their arguments."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from arrayrqmc.distributions.scalars import compiled_discrete, one_binomial, one_gamma, one_poisson
from arrayrqmc.native import Floats, Integers
from arrayrqmc.native.kernels import shared


@shared
def _floats(values: Any) -> Floats:
    """An array of float64, since numba broadcasts only arrays of one type."""
    return np.asarray(values, np.float64)


def on_numbers_and_arrays(scalar: Callable[[float], float]) -> Callable[..., Any]:
    def on_array(u: Any) -> Floats:
        flat = np.asarray(u).ravel()
        out = np.empty(len(flat))
        for i in range(len(flat)):
            out[i] = scalar(flat[i])
        return out.reshape(np.asarray(u).shape)

    return lambda u: (lambda u: scalar(float(u))) if isinstance(u, types.Number) else on_array


def choose_poisson(u: Any, mean: Any) -> Callable[..., Any]:
    if isinstance(u, types.Number) and isinstance(mean, types.Number):
        return lambda u, mean: one_poisson(float(u), float(mean))

    def on_arrays(u: Any, mean: Any) -> Integers:
        us, means = np.broadcast_arrays(_floats(u), _floats(mean))
        out = np.empty(us.shape, np.int64)
        for at in np.ndindex(us.shape):
            out[at] = one_poisson(float(us[at]), float(means[at]))
        return out

    return on_arrays


def choose_gamma(u: Any, shape: Any) -> Callable[..., Any]:
    if isinstance(u, types.Number) and isinstance(shape, types.Number):
        return lambda u, shape: one_gamma(np.float64(u), np.float64(shape))

    def on_arrays(u: Any, shape: Any) -> Floats:
        us, shapes = np.broadcast_arrays(_floats(u), _floats(shape))
        out = np.empty(us.shape)
        for at in np.ndindex(us.shape):
            out[at] = one_gamma(float(us[at]), float(shapes[at]))
        return out

    return on_arrays


def choose_binomial(u: Any, n: Any, p: Any) -> Callable[..., Any]:
    if all(isinstance(each, types.Number) for each in (u, n, p)):
        return lambda u, n, p: one_binomial(np.float64(u), np.float64(n), np.float64(p))

    def on_arrays(u: Any, n: Any, p: Any) -> Integers:
        us, ns, ps = np.broadcast_arrays(_floats(u), _floats(n), _floats(p))
        out = np.empty(us.shape, np.int64)
        for at in np.ndindex(us.shape):
            out[at] = one_binomial(float(us[at]), float(ns[at]), float(ps[at]))
        return out

    return on_arrays


def choose_discrete(u: Any, weights: Any) -> Callable[..., Any]:
    if isinstance(weights, types.BaseTuple) and len(set(weights)) > 1:  # ints among the floats
        return lambda u, weights: compiled_discrete(u, np.array(weights))
    return lambda u, weights: compiled_discrete(u, weights)
