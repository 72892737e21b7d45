"""Steer a chain from rates by tilting them: transition j is drawn at the rate  r_j exp(θ_j(x)).

With θ_j = log V(x + change_j) - log V(x), that is Doob's h-transform, and the variance would be 0.
A table has θ for the states that were solved exactly, and a network gives it for any other. The
weights come from the true rates, so a wrong θ costs variance, and never bias.

Two floors keep a transition from being written off: a share of its own probability, and a share
that is the same for all. A wait is exponential at the tilted total rate, or seldom at the true
one. Under a deadline it also has a floor at each end: some waits are spread evenly over the time
that is left, and some outlast it. A timed event cuts a wait short just as the deadline does.

The step is told the outcome in place of its uniforms, as `compiler.jumps` describes.
"""

import math
from typing import NamedTuple

import numpy as np

from arrayrqmc.compiler import TypedSpec, bind_rates
from arrayrqmc.importance.curves import bind_network
from arrayrqmc.importance.lookup import MISSING, StateIndex, find_states, make_index
from arrayrqmc.importance.networks import Network
from arrayrqmc.importance.outcomes import JITTER
from arrayrqmc.native import Floats, Integers, Plugin, Singles, Struct, Words, helper, kernel
from arrayrqmc.native.arrays import padded_table
from arrayrqmc.native.elementary import fast_exp, fast_log, held, rough_exp
from arrayrqmc.native.streams import SMALLEST_UNIFORM, uniform

LARGEST_TILT = 300.0  # which leaves room in a float for a rate of 1e±170
_OWN_SHARE = 0.02  # of the model's own law, so that no draw raises a weight more than 50-fold
_TINY = 1e-300  # in place of 0, in a quotient or a logarithm
_NO_JUMP = 1e300  # a wait, in units of its mean, that outlasts any deadline
_BLOCK = 256  # chains whose rates stay in the cache


class Tilts(NamedTuple):
    """The law of the jumps of a chain from rates."""

    network: Network  # of the state and log V, with an output θ for each transition
    order: Integers  # the transitions, from the least to the most helpful on the whole
    states: Floats  # one in each row
    listed: Singles  # θ of those states
    even: float  # over the number of possible transitions, the least chance of each
    floor: float  # the share of the waits in each of their two floors


class _Block(NamedTuple):
    """Room for a block of chains. The first three tables have a row for each transition."""

    rates: Floats
    tilts: Floats
    masses: Floats
    states: Floats
    log_v: Floats
    total: Floats  # of the rates
    tilted: Floats  # of the tilted rates
    possible: Floats  # transitions
    jitter: Floats
    sums: Floats  # of the masses
    log_ratios: Floats  # of the true probability of each chain's draw, to the one that was used
    alarms: Floats
    rest: Floats  # of the time, until the deadline or the alarm
    waits: Floats
    scratch: Floats


class _BoundTilts(Struct):
    tilts: Tilts
    index: StateIndex
    list_rates: Plugin
    network: Plugin
    block: _Block
    states: Floats
    log_v: Floats
    u: Floats
    log_weight: Floats
    stream: Words
    time_row: int  # `MISSING` if the chain is not timed
    deadline: float


@helper
def _read_tilts(data: _BoundTilts, first: int, count: int, jitter: float) -> None:
    """Fill the block's rates and tilts. Only a table's fixed chances need jitter."""
    block, listed, found = data.block, data.tilts.listed, data.index.found
    for row in range(len(block.states)):
        source, target = data.states[row][first:], block.states[row]
        for i in range(count):
            target[i] = source[i]
    log_v, missing = data.log_v[first:], len(listed) == 0
    for i in range(count):
        block.log_v[i], block.jitter[i] = log_v[i], 0.0
    data.list_rates(count)
    if len(listed):
        find_states(data.index, block.states, count)
        for i in range(count):
            missing |= found[i] == MISSING
    if missing:
        data.network(count)
    if len(listed):
        for i in range(count):
            if found[i] != MISSING:
                block.jitter[i] = jitter
                for j in range(len(block.tilts)):
                    block.tilts[j, i] = listed[found[i], j]


@helper
def _tilt_rates(block: _Block, count: int) -> None:
    total, tilted, possible = block.total, block.tilted, block.possible
    total[:count] = tilted[:count] = possible[:count] = 0.0
    for j in range(len(block.rates)):
        rate, tilt, mass = block.rates[j], block.tilts[j], block.masses[j]
        for i in range(count):
            mass[i] = rate[i] * rough_exp(held(tilt[i], -LARGEST_TILT, LARGEST_TILT))
        for i in range(count):
            total[i] += rate[i]
            tilted[i] += mass[i]
            possible[i] += rate[i] > 0


@helper
def _raise_to_floors(block: _Block, even: float, count: int) -> None:
    """Turn the masses into about the transitions' chances, and add them up."""
    sums, per_mass, per_rate = block.sums, block.scratch[0], block.scratch[1]
    least, jitter = block.possible, block.jitter
    for i in range(count):
        sums[i] = 0.0
        per_mass[i] = 1 / (block.tilted[i] + _TINY)
        per_rate[i] = _OWN_SHARE / (block.total[i] + _TINY)
    for i in range(count):
        share = 1 / (block.possible[i] + _TINY)
        least[i], jitter[i] = even * share, jitter[i] * share
    for j in range(len(block.rates)):
        rate, mass = block.rates[j], block.masses[j]
        for i in range(count):
            chance = held(mass[i] * per_mass[i], least[i], math.inf)
            chance = held(chance, rate[i] * per_rate[i], math.inf) + jitter[i]
            mass[i] = chance if rate[i] > 0 else 0.0
        for i in range(count):
            sums[i] += mass[i]


@helper
def _draw_transitions(block: _Block, tilts: Tilts, u: Floats, count: int) -> None:
    """Put the code of each chain's transition in `u`, and begin its `log_ratios`."""
    sums, left, true, drawn = block.sums, block.scratch[0], block.log_ratios, block.scratch[1]
    for i in range(count):
        left[i], true[i], drawn[i] = u[i] * sums[i], 0.0, 0.0
    u[:count] = -1.0 - len(block.rates)
    for j in tilts.order:
        rate, mass = block.rates[j], block.masses[j]
        for i in range(count):  # the last one begun is kept, so rounding picks nothing impossible
            begun = (left[i] >= 0) & (mass[i] > 0)
            u[i] = -1.0 - j if begun else u[i]
            true[i] = rate[i] if begun else true[i]
            drawn[i] = mass[i] if begun else drawn[i]
            left[i] -= mass[i]
    for i in range(count):
        ratio = true[i] / block.total[i] * (sums[i] / drawn[i])
        true[i] = fast_log(held(ratio, _TINY, math.inf) if drawn[i] > 0 else 1.0)


@helper
def _draw_waits(block: _Block, floor: float, u: Floats, count: int) -> None:
    """From the lowest u up: past the deadline, at the true rate, at the tilted one, and evenly."""
    rest, waits, body = block.rest, block.waits, 1 - _OWN_SHARE - 2 * floor
    for i in range(count):
        own = u[i] < floor + _OWN_SHARE
        within = (u[i] - floor) / _OWN_SHARE if own else (u[i] - floor - _OWN_SHARE) / body
        waits[i] = -fast_log(held(within, SMALLEST_UNIFORM, 1 - SMALLEST_UNIFORM))
    for i in range(count):
        rate = block.total[i] if u[i] < floor + _OWN_SHARE else block.tilted[i]
        wait = rest[i] * (1 - u[i]) / floor if u[i] > 1 - floor else waits[i] / (rate + _TINY)
        waits[i] = wait if (u[i] >= floor) & (wait < rest[i]) else rest[i]


@helper
def _weigh_waits(block: _Block, floor: float, count: int) -> None:
    """A wait that outlasts the deadline counts by its probability, and not by its transition."""
    total, tilted, body = block.total, block.tilted, 1 - _OWN_SHARE - 2 * floor
    rest, waits, log_ratios = block.rest, block.waits, block.log_ratios
    in_body, own = block.scratch[0], block.scratch[1]
    for i in range(count):
        in_body[i] = body * fast_exp(-tilted[i] * waits[i])
    for i in range(count):
        own[i] = _OWN_SHARE * fast_exp(-total[i] * waits[i])
    for i in range(count):
        density = (in_body[i] * tilted[i] + own[i] * total[i] + floor / rest[i]) / total[i]
        in_body[i] = density if waits[i] < rest[i] else in_body[i] + own[i] + floor
    for i in range(count):
        own[i] = -total[i] * waits[i] - fast_log(held(in_body[i], _TINY, 1 / _TINY))
    for i in range(count):
        log_ratio = own[i] + (log_ratios[i] if waits[i] < rest[i] else 0.0)
        log_ratios[i] = log_ratio if total[i] > 0 else 0.0


@helper
def _steer_clock(data: _BoundTilts, u: Floats, count: int) -> None:
    block, rest, waits = data.block, data.block.rest, data.block.waits
    time = block.states[data.time_row]
    floor = data.tilts.floor if data.deadline < math.inf else 0.0
    for i in range(count):
        rest[i] = held(block.alarms[i], 0.0, data.deadline) - time[i]
    _draw_waits(block, floor, u, count)
    _weigh_waits(block, floor, count)
    for i in range(count):
        u[i] = (
            -held(waits[i] * block.total[i], _TINY, _NO_JUMP) if waits[i] < rest[i] else -_NO_JUMP
        )


@kernel
def _redraw_jumps(data: _BoundTilts, count: int) -> int:
    jitter, log_ratios = JITTER * uniform(data.stream), data.block.log_ratios
    for first in range(0, count, _BLOCK):
        size, log_weight = min(_BLOCK, count - first), data.log_weight[first:]
        _read_tilts(data, first, size, jitter)
        _tilt_rates(data.block, size)
        _raise_to_floors(data.block, data.tilts.even, size)
        _draw_transitions(data.block, data.tilts, data.u[0][first:], size)
        if data.time_row != MISSING:
            _steer_clock(data, data.u[1][first:], size)
        for i in range(size):
            log_weight[i] += log_ratios[i]
    return 0


def bind_tilts(
    tilts: Tilts,
    typed: TypedSpec,
    states: Floats,
    log_v: Floats,
    u: Floats,
    log_weight: Floats,
    stream: Words,
) -> Plugin:
    """The plug-in that replaces the points in `u` by outcomes, and corrects `log_weight`."""
    tables = (padded_table(rows, _BLOCK) for rows in [len(tilts.order)] * 3 + [typed.width])
    block = _Block(*tables, *padded_table(10, _BLOCK), padded_table(2, _BLOCK))  # type: ignore[call-arg]
    data = _BoundTilts(
        tilts,
        make_index(np.arange(tilts.states.shape[1]), tilts.states, _BLOCK),
        bind_rates(typed, block.states, block.rates, block.alarms),
        bind_network(tilts.network, block.states, block.log_v, block.tilts),
        block,
        states,
        log_v,
        u,
        log_weight,
        stream,
        time_row=typed.form.width if typed.spec.timed else MISSING,
        deadline=typed.settings[-1],
    )
    return Plugin(_redraw_jumps, data)
