"""The logarithm without branches or library calls, so that loops over it vectorize."""

import math

import numpy as np

from arrayrqmc.native.kernels import inline
from arrayrqmc.native.primitives import bits_of, float_of, polynomial

_LN2 = math.log(2)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_ATANH_SERIES = tuple(2 / k for k in range(19, 0, -2))


@inline
def log_scaled(x: float, power: int) -> float:
    """log(x / 2**power), for a positive x that is neither subnormal nor infinite."""
    exponent = np.int64(bits_of(x) - _ROOT_HALF) >> 52
    mantissa = float_of(bits_of(x) - np.uint64(exponent << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    logarithm: float = np.int32(exponent - power) * _LN2 + ratio * polynomial(
        _ATANH_SERIES, ratio * ratio
    )
    return logarithm
