"""What a sampler asks of a point set, and the simplest answer: independent uniforms."""

from abc import ABC, abstractmethod
from typing import ClassVar

from arrayrqmc.native.arrays import Floats, Indices, Words
from arrayrqmc.native.kernels import helper, kernel
from arrayrqmc.native.plugins import Plugin
from arrayrqmc.native.streams import GOLDEN, Word, mix, next_word, unit
from arrayrqmc.native.structs import Struct, struct


@struct
class Request(Struct):
    """Fill the first `rows` rows of `u` with the coordinates from `coordinate` on.

    Column i takes point i or, if `span` is positive, point ``index[i]``, which is below `span`.
    Every call draws a fresh randomization, independent from one coordinate to the next.
    """

    u: Floats
    index: Indices
    stream: Words
    rows: int
    coordinate: int = 0
    span: int = 0


class PointSet(ABC):
    """A family of point sets in as many dimensions as are asked for."""

    #: The leading coordinates that only count the points, like a lattice's i/n. Once sorted
    #: chains take the points in order, these say nothing new and must not drive a step.
    counting: ClassVar[int] = 0

    def size(self, n: int) -> int:
        """The number of points to use when `n` are asked for."""
        return n

    def advice(self, n: int) -> str | None:
        """A remark, if another number of points would do better."""
        return None

    @abstractmethod
    def bind(self, request: Request, n: int, dimension: int | None) -> Plugin:
        """A plug-in that serves `request` from `n` points, in `dimension` or any dimensions."""


@helper
def fill_independent(out: Floats, stream: Words, count: int) -> None:
    base = next_word(stream)
    for i in range(count):
        out[i] = unit(mix(base + Word(i) * GOLDEN))


@kernel
def _fill(request: Request, count: int) -> int:
    for row in range(request.rows):
        fill_independent(request.u[row], request.stream, count)
    return 0


class Independent(PointSet):
    """Plain Monte Carlo."""

    def bind(self, request: Request, n: int, dimension: int | None) -> Plugin:
        return Plugin(_fill, request)


def power_of_two_advice(n: int) -> str | None:
    """The advice of a point set that is best at powers of two."""
    if n & (n - 1) == 0:
        return None
    return f"n={n} is unbiased, but these points do best at a power of two: try {1 << n.bit_length()}"
