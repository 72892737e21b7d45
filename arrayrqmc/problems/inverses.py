"""Inverse distribution functions that work in Python, on arrays and inside a compiled step."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from arrayrqmc.native.arrays import Floats
from arrayrqmc.native.elementary import log_scaled
from arrayrqmc.native.kernels import inline, kernel
from arrayrqmc.native.primitives import polynomial
from arrayrqmc.problems._norm_coefficients import DENOMINATOR, NUMERATOR, OFFSET

_ROOT_OFFSET = math.sqrt(OFFSET)


@inline
def _normal(u: float) -> float:
    # One rational function covers the centre and both tails, so there is no branch to
    # mispredict. The factor 2**54 keeps a subnormal u away from the logarithm.
    w = -log_scaled(2.0**56 * u * (1.0 - u), 54)
    s = math.sqrt(w + OFFSET) - _ROOT_OFFSET
    x: float = (2.0 * u - 1.0) * polynomial(NUMERATOR, s) / polynomial(DENOMINATOR, s)
    edge = -math.inf if u == 0.0 else math.inf if u == 1.0 else math.nan
    return x if (u > 0.0) & (u < 1.0) else edge


@kernel
def _fill_normal(u: Floats, out: Floats) -> None:
    for i in range(len(u)):
        out[i] = _normal(u[i])


@kernel
def _one_normal(u: float) -> float:
    return _normal(u)


def norm_ppf(u: Any) -> Any:
    """The inverse of the standard normal distribution function.

    It is accurate to about 1e-15 relative over the whole of (0, 1), and in a compiled step it is
    several times faster than `scipy.special.ndtri`.

    Parameters
    ----------
    u : float or array_like
        Probabilities. 0 and 1 give infinities, and anything outside them NaN.

    Returns
    -------
    float or ndarray
    """
    if isinstance(u, float | int):
        return _one_normal(float(u))
    flat = np.array(u, np.float64, order="C").reshape(-1)
    out = np.empty_like(flat)
    _fill_normal(flat, out)
    return out.reshape(np.shape(u))[()]


def _compiled_norm_ppf(u: Any) -> Callable[..., Any]:
    if isinstance(u, types.Number):
        return lambda u: _normal(u)

    def on_array(u: Any) -> Floats:
        flat = np.asarray(u).ravel()
        out = np.empty(len(flat))
        for i in range(len(flat)):
            out[i] = _normal(flat[i])
        return out.reshape(np.asarray(u).shape)

    return on_array


overload(norm_ppf, strict=False, jit_options={"forceinline": True})(_compiled_norm_ppf)
