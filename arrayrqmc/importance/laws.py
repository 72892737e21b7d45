"""The law from which a steered step draws its uniforms, and the kernel that draws them.

Each uniform u has a density of its own, which depends on the state x:

    q(u | x) = (1 - p_low - p_high) exp(θ z - θ² / 2) + p_low h_low(u) + p_high h_high(1 - u),

where z = Φ⁻¹(u). The *body* shifts a normal variate by θ, which suits many small pushes in one
direction. The two *tails* suit one rare jump: each h is a histogram on the half-octaves below
1/16. A network gives θ, p_low and p_high from x and log V(x). Each tail also has a fixed `floor`
that is spread evenly over the half-octaves, so that no part of (0, 1) is ever written off.

The sampler's point v is mapped to u. Its lowest and highest values go to the tails, in order, and
the rest to the body. So the map is nearly monotone, and RQMC keeps its gain. A law may also have
`modes`.
"""

import math
from typing import NamedTuple

import numpy as np

from arrayrqmc.distributions.normal import normal_quantile, normal_tail
from arrayrqmc.importance.curves import bind_network
from arrayrqmc.importance.modes import NO_MODE, Modes, choose_modes, log_mixture
from arrayrqmc.importance.networks import Network
from arrayrqmc.native import Floats, Integers, Plugin, Struct, helper, kernel
from arrayrqmc.native.elementary import fast_exp, fast_log, held, rough_exp
from arrayrqmc.native.primitives import bits_of, signed, unsigned
from arrayrqmc.native.streams import SMALLEST_UNIFORM

_FIRST_OCTAVE, _LAST_OCTAVE = 4, 53
TAIL_BINS = 2 * (_LAST_OCTAVE - _FIRST_OCTAVE) + 1
_LOWER_ENDS = np.outer(2.0 ** -np.arange(_LAST_OCTAVE, _FIRST_OCTAVE, -1), [1, 1.5]).ravel()
_EDGES = np.concatenate([[0], _LOWER_ENDS, [2.0**-_FIRST_OCTAVE]])
_INVERSE_WIDTHS = np.append(1 / np.diff(_EDGES), 0)  # the last bin is all that is not in the tail
_HALF_OCTAVE_BITS = 51  # without them, a float's bits are its exponent and its first digit
_BIN_ZERO = (int(np.float64(SMALLEST_UNIFORM).view(np.int64)) >> _HALF_OCTAVE_BITS) - 1
LARGEST_SHIFT = 8.0  # Φ⁻¹ of the largest float below 1
_LARGEST_LOGIT = 8.0  # which leaves the body some share

#: The network's outputs, each with a row for every uniform.
SHIFT, LOW, HIGH = range(3)


class Law(NamedTuple):
    """A law for the uniforms of a step, or of the start."""

    network: Network
    tails: Floats  # by uniform, side and bin, the probabilities of h
    floor: float
    modes: Modes


class Draws(NamedTuple):
    """What `redraw` leaves for a learner, each with a row for every uniform."""

    normal: Floats  # z
    tail_bin: Integers  # `TAIL_BINS` if u is in neither tail
    tail_share: Floats  # the learned tail's share of q at u, leaving the floor aside


class BoundLaw(Struct):
    """A law, bound to the tables that it reads and writes."""

    network: Plugin  # which fills `outputs`
    u: Floats
    log_weight: Floats
    taken: Integers  # by chain, a uniform that is not to be touched, or `MISSING`
    tails: Floats  # as `Law.tails`, with a last bin of 0
    cumulative: Floats  # by uniform, side and edge
    floor: float
    modes: Modes
    mode: Integers  # by chain
    log_density: Floats
    outputs: Floats
    draws: Draws
    scratch: Floats
    learning: bool = False  # whether `draws` must cover the taken uniforms too


def bind_law(
    law: Law, states: Floats, log_v: Floats, u: Floats, log_weight: Floats, taken: Integers
) -> BoundLaw:
    shape = len(law.tails), len(log_v)
    outputs = np.zeros((3 * shape[0], shape[1]))
    return BoundLaw(
        bind_network(law.network, states, log_v, outputs),
        u,
        log_weight,
        taken,
        tails=np.pad(law.tails, [(0, 0), (0, 0), (0, 1)]),
        cumulative=np.pad(law.tails.cumsum(axis=2), [(0, 0), (0, 0), (1, 0)]),
        floor=law.floor,
        modes=law.modes,
        mode=np.zeros(shape[1], np.int64),
        log_density=np.zeros(shape[1]),
        outputs=outputs,
        draws=Draws(np.zeros(shape), np.zeros(shape, np.int64), np.zeros(shape)),
        scratch=np.zeros((3, shape[1])),
    )


@helper
def _to_probabilities(shift: Floats, low: Floats, high: Floats, count: int) -> None:
    """Hold the shifts in their range, and turn the tails' logits into probabilities."""
    for i in range(count):
        shift[i] = held(shift[i], -LARGEST_SHIFT, LARGEST_SHIFT)
    for i in range(count):
        below = rough_exp(held(low[i], -math.inf, _LARGEST_LOGIT))
        above = rough_exp(held(high[i], -math.inf, _LARGEST_LOGIT))
        share = 1 / (1 + below + above)
        low[i], high[i] = below * share, above * share


@helper
def _from_tail(cumulative: Floats, floor: float, learned: float, depth: float) -> float:
    """Invert the mixture of the floor and a learned tail, at `depth` of their total probability."""
    even, first, end = floor / TAIL_BINS, 0, TAIL_BINS
    while end - first > 1:
        middle = (first + end) // 2
        if even * middle + learned * cumulative[middle] <= depth:
            first = middle
        else:
            end = middle
    mass = even + learned * (cumulative[end] - cumulative[first])
    along = (depth - even * first - learned * cumulative[first]) / mass
    return float(_EDGES[first] + held(along, 0.0, 1.0) * (_EDGES[end] - _EDGES[first]))


@helper
def _draw_normals(
    law: BoundLaw, j: int, shift: Floats, low: Floats, high: Floats, count: int
) -> None:
    """Map the points of uniform j to z."""
    point, z = law.u[j], law.draws.normal[j]
    floor, rest = law.floor, 1 - 2 * law.floor
    within, in_tails = law.scratch[0], 0
    for i in range(count):
        within[i] = (point[i] - floor - rest * low[i]) / (rest * (1 - low[i] - high[i]))
    for i in range(count):
        in_body = (within[i] > 0) & (within[i] < 1)
        z[i] = shift[i] + normal_quantile(within[i] if in_body else 0.5)
        in_tails += not in_body
    if in_tails:
        for i in range(count):
            if within[i] <= 0:
                distance = _from_tail(law.cumulative[j, 0], floor, rest * low[i], point[i])
                z[i] = normal_quantile(max(distance, SMALLEST_UNIFORM / 2))
            elif within[i] >= 1:
                distance = _from_tail(law.cumulative[j, 1], floor, rest * high[i], 1 - point[i])
                z[i] = -normal_quantile(max(distance, SMALLEST_UNIFORM / 2))
    # A learner needs z for the taken uniforms too, so that the law can stand in where a table ends.
    if law.learning:
        for i in range(count):
            if law.taken[i] == j:
                z[i] = normal_quantile(point[i])
    if len(law.modes.chances):
        for i in range(count):
            if law.mode[i] != NO_MODE:
                z[i] = law.modes.centres[law.mode[i], j] + normal_quantile(point[i])


@helper
def _weigh_normals(
    law: BoundLaw, j: int, shift: Floats, low: Floats, high: Floats, count: int
) -> None:
    """Turn z into uniform j, and add the log of its density to `log_density`."""
    z, bins, share = law.draws.normal[j], law.draws.tail_bin[j], law.draws.tail_share[j]
    distance, body, density = law.scratch[0], law.scratch[1], law.scratch[2]
    rest, even = 1 - 2 * law.floor, law.floor / TAIL_BINS
    for i in range(count):
        distance[i] = normal_tail(abs(z[i]))
    for i in range(count):
        body[i] = fast_exp(shift[i] * (z[i] - 0.5 * shift[i]))
    tails = law.tails[j]
    for i in range(count):
        half_octave = (signed(bits_of(distance[i])) >> _HALF_OCTAVE_BITS) - _BIN_ZERO
        bins[i] = place = min(max(half_octave, 0), TAIL_BINS)
        upper, inverse_width = z[i] > 0, _INVERSE_WIDTHS[unsigned(place)]
        tail = (
            (high[i] if upper else low[i]) * tails[unsigned(upper), unsigned(place)] * inverse_width
        )
        learned = (1 - low[i] - high[i]) * body[i] + tail
        share[i] = tail / learned
        density[i] = rest * learned + even * inverse_width
    u, log_density, taken = law.u[j], law.log_density, law.taken
    for i in range(count):
        near_end = distance[i] if distance[i] > SMALLEST_UNIFORM else SMALLEST_UNIFORM
        u[i] = u[i] if taken[i] == j else 1 - near_end if z[i] > 0 else near_end
    for i in range(count):
        log_density[i] += fast_log(1.0 if taken[i] == j else density[i])


@kernel
def redraw(law: BoundLaw, count: int) -> int:
    """Replace the points in `u` by draws from the law, and correct `log_weight`."""
    outputs, uniforms = law.outputs, len(law.tails)
    law.network(count)
    log_density = law.log_density
    log_weight = law.log_weight
    has_modes = len(law.modes.chances) > 0
    log_density[:count] = 0.0
    if has_modes:
        choose_modes(law.modes, law.u[0], count, law.mode)
    for j in range(uniforms):
        shift = outputs[SHIFT * uniforms + j]
        low, high = outputs[LOW * uniforms + j], outputs[HIGH * uniforms + j]
        _to_probabilities(shift, low, high, count)
        _draw_normals(law, j, shift, low, high, count)
        _weigh_normals(law, j, shift, low, high, count)
    if has_modes:
        for i in range(count):
            log_density[i] = log_mixture(law.modes, law.draws.normal, i, log_density[i])
    for i in range(count):
        log_weight[i] -= log_density[i]
    return 0
