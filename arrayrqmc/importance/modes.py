"""Modes: whole shifts of all a step's normal variates at once.

A law whose uniforms are independent cannot favour two directions in many dimensions, as a step
needs that draws all the variables of a problem with several design points. So with probability a_c
the vector z is a standard normal one plus the centre μ_c, and otherwise it comes from that law:

    q = (1 - Σ a_c) q_independent + Σ a_c exp(μ_c · z - |μ_c|² / 2).
"""

import math
from typing import NamedTuple

import numpy as np

from arrayrqmc.native import Floats, Integers, helper
from arrayrqmc.native.elementary import held
from arrayrqmc.native.streams import LARGEST_UNIFORM, SMALLEST_UNIFORM

NO_MODE = -1


class Modes(NamedTuple):
    """There may be none."""

    centres: Floats  # one in each row
    chances: Floats


def no_modes(uniforms: int) -> Modes:
    return Modes(np.zeros((0, uniforms)), np.zeros(0))


@helper
def choose_modes(modes: Modes, point: Floats, count: int, chosen: Integers) -> None:
    """Choose by one coordinate of the points, and stretch what is left of it back to (0, 1)."""
    chances = modes.chances
    for i in range(count):
        mode, left, rest = 0, point[i], 1.0
        while mode < len(chances) and left >= chances[mode]:
            left -= chances[mode]
            rest -= chances[mode]
            mode += 1
        chosen[i] = mode if mode < len(chances) else NO_MODE
        stretched = left / (chances[mode] if mode < len(chances) else rest)
        point[i] = held(stretched, SMALLEST_UNIFORM, LARGEST_UNIFORM)


@helper
def log_mixture(modes: Modes, z: Floats, chain: int, log_independent: float) -> float:
    """log q, for one column of `z`."""
    total, rest = -math.inf, 1.0
    for mode in range(len(modes.chances)):
        exponent = math.log(modes.chances[mode])
        for j in range(len(z)):
            exponent += modes.centres[mode, j] * (z[j, chain] - modes.centres[mode, j] / 2)
        total, rest = np.logaddexp(total, exponent), rest - modes.chances[mode]
    return float(np.logaddexp(total, math.log(rest) + log_independent))
