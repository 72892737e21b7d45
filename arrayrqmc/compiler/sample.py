"""Keep a sample of the transitions that a run really makes, to be replayed in Python.

A wrong branch may be one that only a few chains reach, so the sample is not an even one. It has

- a transition from every *cell*: a narrow range of one coordinate, or of the height, together with
  whether that went down, stayed, went up, or the chain ended;
- the latest *outliers*: transitions with a coordinate or an output beyond those seen before.

Until hits have become common, a record of height is never missed. Otherwise outliers are looked for
at every step at first, and later at one step in several. The cells are filled from the outliers,
and from a share of the other chains that falls as the run goes on. Nothing here draws a random
number or writes to the chains, so the sample cannot change an estimate.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

from arrayrqmc.native import Flags, Floats, Integers, Plugin, Struct, helper, inline, kernel
from arrayrqmc.native.primitives import bits_of, float_of
from arrayrqmc.native.streams import Word

_LARGEST = sys.float_info.max
_EXPONENT = Word(0x7FF << 52)  # the bits that leave of a float the power of two below it
_MOVES = 5  # down, unchanged, up, stopped and hit
_ALL_RANGES = 256  # shared among the coordinates, so that wide states cost no more
_FEWEST_RANGES, _MOST_RANGES = 4, 64
_BLOCK = 256  # chains that one vectorized pass clears of outliers
_LATEST = 3  # outliers kept on each side of each row
_FAMILIAR = 16  # after this many outliers on one side, the usual range grows
_FAMILIAR_INFINITY = 256  # an infinity, such as a hit's height, is an outlier this many times
_LONGEST_STRIDE = 4093  # a prime, so as not to fall into step with the points
_STEPS_A_STRIDE = 2**9  # the stride grows by one after this many steps
_THOROUGH_STEPS = 2**17  # until then, every row is searched at every step
_SEARCHED = 61  # later, once in so many steps; a prime, for the sake of horizons
_STEPS_A_REPLAY = 2**18  # the price of a second look at a cell, which keeps it to 1% of the time

Replays = dict[tuple[int, float], int]  # how many there have been, by slot and range


class Transitions(NamedTuple):
    """Steps and starts, one a column."""

    starting: Flags
    states: Floats
    uniforms: Floats
    results: Floats  # the next states, then the outputs


class TransitionSample(Struct):
    """The slots of one engine's sample: first the cells', then the outliers'."""

    states: Floats
    uniforms: Floats
    next_states: Floats
    outputs: Floats
    kept: Transitions
    unread: Flags
    ranges: int  # into which a row is cut
    cell: Floats  # by slot, where its range begins
    visits: Integers  # by slot
    # By row of the next states and outputs, and by side:
    usual: Floats  # the range of values that are not outliers
    ignored: Floats  # those beyond these bounds are not outliers either
    outliers: Integers
    infinities: Integers
    steps: int = 0
    sweeps: int = 0
    unpaid: int = 0  # the steps that have not yet paid for a replay
    skip: int = 0
    unusual: bool = False  # whether the last step led to an outlier, from which this one goes on

    def take(self, replays: Replays) -> Transitions:
        """The transitions that are due for a replay, which are added to `replays`.

        A cell's first transition is always due. The others are as the steps pay for them.
        """
        slots = np.flatnonzero(self.unread)
        cells = slots[slots < len(self.cell)]
        keys = list(zip(cells.tolist(), self.cell[cells].tolist(), strict=True))
        times = [replays.get(key, 0) for key in keys] + [0] * (len(slots) - len(keys))
        repeats, self.unpaid = divmod(self.unpaid, _STEPS_A_REPLAY)
        chosen = np.argsort(times, kind="stable")[: times.count(0) + repeats]
        replays.update((keys[k], times[k] + 1) for k in chosen.tolist() if k < len(keys))
        self.unread[due := slots[chosen]] = 0
        return Transitions._make(table[..., due] for table in self.kept)


def make_sample(
    states: Floats, uniforms: Floats, next_states: Floats, outputs: Floats
) -> TransitionSample:
    width, rows = len(states), len(next_states) + len(outputs)
    ranges = min(max(_ALL_RANGES // (width + 1), _FEWEST_RANGES), _MOST_RANGES)
    cells = (width + 1) * ranges * _MOVES
    slots = cells + 2 * (rows + width) * _LATEST
    tables = (np.zeros((height, slots)) for height in (width, len(uniforms), rows))
    return TransitionSample(
        states,
        uniforms,
        next_states,
        outputs,
        kept=Transitions(np.zeros(slots, np.uint8), *tables),
        unread=np.zeros(slots, np.uint8),
        ranges=ranges,
        cell=np.full(cells, math.nan),
        visits=np.zeros(cells, np.int64),
        usual=np.tile([_LARGEST, -_LARGEST], (rows + width, 1)),
        ignored=np.tile([-math.inf, math.inf], (rows + width, 1)),
        outliers=np.zeros((rows + width, 2), np.int64),
        infinities=np.zeros((rows + width, 2), np.int64),
    )


@helper
def _keep(sample: TransitionSample, chain: int, slot: int, starting: bool) -> None:
    kept, width = sample.kept, len(sample.states)
    for row in range(width):
        kept.states[row, slot] = sample.states[row, chain]
        kept.results[row, slot] = sample.next_states[row, chain]
    for row in range(len(sample.uniforms)):
        kept.uniforms[row, slot] = sample.uniforms[row, chain]
    for row in range(len(sample.outputs)):
        kept.results[width + row, slot] = sample.outputs[row, chain]
    kept.starting[slot], sample.unread[slot] = starting, 1


@helper
def _visit_cells(sample: TransitionSample, chain: int, starting: bool) -> None:
    """A cell keeps its 1st, 2nd, 4th, ... visitor."""
    width, height = len(sample.states), sample.outputs[0, chain]
    for row in range(width + 1):
        after = sample.next_states[row, chain] if row < width else height
        before = sample.states[row, chain] if row < width and not starting else after
        move = (after >= before) + (after > before) if abs(height) < math.inf else 3 + (height > 0)
        # A power of two as the length of a range keeps whole numbers apart for as long as it can.
        span = max(sample.usual[row, 1] - sample.usual[row, 0], 0.0)
        length = 2 * float_of(bits_of(span / sample.ranges) & _EXPONENT)
        place = np.floor(before / length)
        place = place if abs(place) < 2.0**62 else 0.0
        slot = (row * sample.ranges + int(place) % sample.ranges) * _MOVES + move
        start = place * length if length < math.inf else 0.0
        visits = sample.visits[slot] + 1 if sample.cell[slot] == start else 1
        sample.cell[slot], sample.visits[slot] = start, visits
        if visits & (visits - 1) == 0:
            _keep(sample, chain, slot, starting)


@helper
def _note_outlier(
    sample: TransitionSample, row: int, value: float, chain: int, starting: bool
) -> None:
    side = int(value > sample.usual[row, 1]) if value > -math.inf else 0
    if abs(value) == math.inf:
        sample.infinities[row, side] += 1
        if sample.infinities[row, side] == _FAMILIAR_INFINITY:
            sample.ignored[row, side] = math.copysign(_LARGEST, value)
    else:
        seen = sample.outliers[row, side] = sample.outliers[row, side] + 1
        if seen % _FAMILIAR == 0:
            sample.usual[row, 0] = min(sample.usual[row, 0], value)
            sample.usual[row, 1] = max(sample.usual[row, 1], value)
        slot = len(sample.cell) + (2 * row + side) * _LATEST + seen % _LATEST
        _keep(sample, chain, slot, starting)
    _visit_cells(sample, chain, starting)


@inline
def _has_outlier(sample: TransitionSample, row: int, values: Floats) -> bool:
    low, high = sample.usual[row, 0], sample.usual[row, 1]
    bottom, top, found = sample.ignored[row, 0], sample.ignored[row, 1], 0
    for i in range(len(values)):
        value = values[i]
        found += ((value < low) & (value >= bottom)) | ((value > high) & (value <= top))
    return found > 0


@helper
def _find_outliers(
    sample: TransitionSample, table: Floats, first: int, count: int, starting: bool
) -> bool:
    """Look through the rows of a table, which the sample numbers from `first`."""
    found = False
    for row in range(first, first + len(table)):
        values = table[row - first][:count]
        for block in range(0, count, _BLOCK):
            if _has_outlier(sample, row, values[block : block + _BLOCK]):
                found = True
                for i in range(block, min(block + _BLOCK, count)):
                    if _has_outlier(sample, row, values[i : i + 1]):
                        _note_outlier(sample, row, values[i], i, starting)
    return found


@inline
def _has_new_height(sample: TransitionSample, count: int) -> bool:
    height, row = sample.outputs[0], len(sample.states)
    if sample.infinities[row, 1] >= _FAMILIAR_INFINITY:
        return False
    high, above = sample.usual[row, 1], 0
    for i in range(count):
        above += height[i] > high
    return above > 0


class _Sampled(Struct):
    move: Plugin
    sample: TransitionSample
    starting: bool


@kernel
def _move_and_sample(sampled: _Sampled, count: int) -> int:
    sample, starting = sampled.sample, sampled.starting
    sampled.move(count)
    width = len(sample.states)
    if sample.unusual and not starting:
        _find_outliers(sample, sample.states, width + len(sample.outputs), count, starting)
    sample.unusual, sample.sweeps = False, sample.sweeps + 1
    due = starting or sample.steps < _THOROUGH_STEPS or sample.sweeps % _SEARCHED == 0
    if due or _has_new_height(sample, count):
        sample.unusual = _find_outliers(sample, sample.next_states, 0, count, starting)
        _find_outliers(sample, sample.outputs, width, count, starting)
    stride = min(1 + sample.steps // _STEPS_A_STRIDE, _LONGEST_STRIDE)
    chain = sample.skip
    while chain < count:
        _visit_cells(sample, chain, starting)
        chain += stride
    sample.skip, sample.steps = chain - count, sample.steps + count
    sample.unpaid += count
    return 0


def sampled(move: Plugin, sample: TransitionSample, starting: bool) -> Plugin:
    """The plug-in `move`, adding to the sample as it goes."""
    return Plugin(_move_and_sample, _Sampled(move, sample, starting))
