"""Choose the ancestors of a new population, each in proportion to its weight.

Every scheme gives a parent of weight w a number of children whose mean is a fixed multiple of w,
which is all that unbiasedness needs. Each takes a list of the parents' columns, and keeps to its
order, so the children of sorted parents are sorted. `ancestors` needs room for `LANES` more than
the number of children.
"""

import numpy as np

from arrayrqmc.engine import Engine, need_room
from arrayrqmc.native import Floats, Indices, Words, helper, inline, kernel
from arrayrqmc.native.primitives import FEW_LANES, LANES, fill_block, fill_few, float_min
from arrayrqmc.native.streams import GOLDEN, Word, below, mix, next_word, uniform, unit
from arrayrqmc.ordering import gather


@kernel
def systematic(
    weights: Floats, parents: Indices, scale: float, offset: float, room: int, ancestors: Indices
) -> int:
    """Systematic resampling: each parent has ``weight * scale`` children, rounded up or down.

    The first k parents have ``floor((w_1 + ... + w_k) * scale + offset)`` children between them.
    With a uniform `offset` each mean is exact. Returns their number, even if it is beyond `room`.
    """
    position, first = 0.0, 0
    for parent in parents:
        position += weights[parent]
        end = int(float_min(position * scale + offset, room))
        # The next parent overwrites the excess, which spares a branch.
        fill_few(ancestors, first, parent)
        first += FEW_LANES
        while first < end:
            fill_block(ancestors, first, parent)
            first += LANES
        first = end
    return whole_children(position * scale + offset)


@kernel
def multinomial(
    weights: Floats, parents: Indices, total: float, stream: Words, children: int, out: Indices
) -> None:
    """Pick independently, from sorted uniforms that are drawn one after another."""
    k, covered = 0, weights[parents[0]]
    rest = 1.0  # the part of (0, 1) that lies above the latest uniform
    for child in range(children):
        rest *= uniform(stream) ** (1.0 / (children - child))
        while covered < (1.0 - rest) * total and k + 1 < len(parents):
            k += 1
            covered += weights[parents[k]]
        out[child] = parents[k]


@kernel
def balanced(parents: Indices, stream: Words, children: int, ancestors: Indices) -> None:
    """Share the children equally, and draw the remainder without replacement."""
    each, remainder = divmod(children, len(parents))
    child = 0
    for k in range(len(parents)):
        extra = int(below(stream, len(parents) - k) < remainder)
        ancestors[child : child + each + extra] = parents[k]
        child += each + extra
        remainder -= extra


@inline
def whole_children(mean: float) -> int:
    """`mean` rounded down. An infinite one becomes a count that `need_room` refuses."""
    return int(min(mean, 2.0**62))


@helper
def _round_each(weights: Floats, scale: float, base: Word, count: int, out: Floats) -> None:
    for i in range(count):
        out[i] = np.floor(weights[i] * scale + unit(mix(base + Word(i) * GOLDEN)))


@kernel
def resample_sorted(
    engine: Engine, count: int, weights: Floats, scale: float, independent: bool
) -> int:
    """Put in `live`, in order, about ``weight * scale`` children of each kept chain of `moved`.

    The resampling is systematic along the sorted chains, so that any run of neighbours gets its
    due to within one child. If `independent`, each chain's number is rounded by itself. Returns the
    number of children.
    """
    parents = engine.order[: engine.sampler.rank(count)]
    ancestors = engine.ancestors
    if independent:
        _round_each(weights, scale, next_word(engine.stream), count, engine.scratch)
        weights, scale = engine.scratch, 1.0
    offset = 0.5 if independent else uniform(engine.stream)
    children = systematic(weights, parents, scale, offset, engine.capacity, ancestors)
    need_room(engine, children)
    gather(engine.moved, ancestors, children, engine.live)
    return children
