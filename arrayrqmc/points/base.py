"""What a sampler asks of a point set, and the simplest answer: independent uniforms."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from arrayrqmc.native import Floats, Indices, Plugin, Struct, Words, helper, kernel, lazy_plugin
from arrayrqmc.native.streams import GOLDEN, Word, mix, next_word, unit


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


class Shape(NamedTuple):
    """The size of the point set that a sampler needs.

    With `paths`, a point drives a whole path, which may outrun `dimension`. The later coordinates
    matter little, and may be plain MC.
    """

    n: int
    dimension: int
    paths: bool = False


def check_dimension(name: str, shape: Shape, most: int) -> None:
    if shape.dimension > most and not shape.paths:
        raise ValueError(
            f"{name} has {most} coordinates, but the sort and one step need {shape.dimension}"
        )


class PointSet(ABC):
    """A family of point sets in as many dimensions as are asked for."""

    #: The leading coordinates that only count the points, like a lattice's i/n. Once sorted
    #: chains take the points in order, these say nothing new and must not drive a step.
    counting: ClassVar[int] = 0
    #: Whether the points come in an order that can stand for a first coordinate.
    ordered: ClassVar[bool] = True

    def size(self, n: int) -> int:
        """The number of points to use when `n` are asked for."""
        return n

    def advice(self, n: int) -> str | None:
        """A remark, if another number of points would do better."""
        return None

    def check(self, shape: Shape) -> None:  # noqa: B027
        """Raise `ValueError` if these points cannot have this shape."""

    @abstractmethod
    def bind(self, request: Request, shape: Shape) -> Plugin:
        """A plug-in that serves `request`."""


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

    def bind(self, request: Request, shape: Shape) -> Plugin:
        return lazy_plugin(_fill, request)


def power_of_two_advice(n: int) -> str | None:
    """The advice of a point set that is best at powers of two."""
    if n & (n - 1) == 0:
        return None
    better = 1 << n.bit_length()
    return f"n={n} is unbiased, but these points do best at a power of two: try {better}"
