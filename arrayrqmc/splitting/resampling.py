"""Choose the parents of a new population, each in proportion to its share.

Every scheme lists its picks in increasing order, so the children of sorted parents are sorted.
`picks` needs room for `LANES` more than the number of children.
"""

from arrayrqmc.native.arrays import Floats, Indices, Words
from arrayrqmc.native.kernels import kernel
from arrayrqmc.native.primitives import LANES, fill_block
from arrayrqmc.native.streams import below, uniform


@kernel
def systematic(shares: Floats, scale: float, offset: float, children: int, picks: Indices) -> None:
    """Give each parent ``share * scale`` children, rounded up or down along one comb.

    With a uniform `offset`, there are ``int(sum(shares) * scale + offset)`` in all.
    """
    position, first = 0.0, 0
    for parent in range(len(shares)):
        position += shares[parent]
        end = min(int(position * scale + offset), children)
        fill_block(picks, first, parent)  # the next parent overwrites the excess, with no branch
        while first + LANES < end:
            first += LANES
            fill_block(picks, first, parent)
        first = end


@kernel
def multinomial(shares: Floats, total: float, stream: Words, children: int, picks: Indices) -> None:
    """Pick independently, from sorted uniforms that are drawn one after another."""
    parent, covered, rest = 0, shares[0], 1.0
    for child in range(children):
        rest *= uniform(stream) ** (1.0 / (children - child))
        while covered < (1.0 - rest) * total and parent + 1 < len(shares):
            parent += 1
            covered += shares[parent]
        picks[child] = parent


@kernel
def balanced(parents: int, stream: Words, children: int, picks: Indices) -> None:
    """Share the children equally, and draw the remainder without replacement."""
    each, remainder, child = children // parents, children % parents, 0
    for parent in range(parents):
        extra = int(below(stream, parents - parent) < remainder)
        picks[child : child + each + extra] = parent
        child, remainder = child + each + extra, remainder - extra
