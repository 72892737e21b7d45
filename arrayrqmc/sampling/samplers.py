"""Where the uniforms come from: MC, classical RQMC or array-RQMC."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from arrayrqmc.errors import check_function, one_of
from arrayrqmc.native.arrays import Floats
from arrayrqmc.native.kernels import kernel
from arrayrqmc.native.plugins import Plugin
from arrayrqmc.native.structs import Struct, struct
from arrayrqmc.ordering.base import Chains, Sorter, sorter, unsorted
from arrayrqmc.ordering.by_group import group_sorter
from arrayrqmc.ordering.by_key import key_sort
from arrayrqmc.points.base import Independent, PointSet, Request
from arrayrqmc.points.lattices import Korobov
from arrayrqmc.points.sobol import Sobol
from arrayrqmc.problems.chain import Function
from arrayrqmc.problems.recipes import Reading
from arrayrqmc.sampling.layout import Layout


class Site(NamedTuple):
    """One thread's buffers, as a sampler sees them."""

    layout: Layout
    discrete: bool
    n: int
    live: Floats
    moved: Chains
    request: Request


class Driver(NamedTuple):
    """A sampler bound to a site."""

    draw_start: Plugin
    draw: Plugin
    rank: Plugin  # before resampling
    regroup: Plugin  # before every step


class Sampler(ABC):
    """A source of uniforms for a population of chains."""

    name: ClassVar[str]
    extras: ClassVar[tuple[str, ...]] = ()
    points: PointSet

    @property
    def readings(self) -> tuple[Reading, ...]:
        """What the model must compute for this sampler."""
        return ()

    @abstractmethod
    def bind(self, site: Site) -> Driver:
        """Make the plug-ins for one thread."""


def _checked_points(points: object) -> PointSet:
    if not isinstance(points, PointSet):
        raise TypeError(f"points must be a point set such as Sobol() or Korobov(), not {points!r}")
    return points


def _sort_by(site: Site, key: range) -> Sorter:
    """Sort by the rows `key`. Ties are broken by state: left alone, they fall into step with the
    low bits of the point index, and array-RQMC does worse than MC."""
    layout = site.layout
    recipe = layout.program.recipe
    if not key and (recipe.score or recipe.guide):
        key = layout.rows("height")
    if site.discrete:
        return group_sorter(site.moved, site.live, key, len(layout.identity))
    return sorter(key_sort(site.moved, [*key, *layout.identity]), site.moved, site.live)


def _unsorted(site: Site) -> Sorter:
    return sorter(unsorted(site.moved), site.moved, site.live)


@dataclass(frozen=True)
class MC(Sampler):
    """Plain Monte Carlo: independent uniforms."""

    name = "mc"
    points = Independent()

    def bind(self, site: Site) -> Driver:
        draw = self.points.bind(site.request, site.n, None)
        return Driver(draw, draw, *_unsorted(site))


@struct
class _OwnPoints(Struct):
    request: Request
    point: Floats
    fill: Plugin


@kernel
def _draw_next_coordinates(data: _OwnPoints, count: int) -> int:
    request, point = data.request, data.point
    index = request.index
    for i in range(count):
        index[i] = np.int32(point[i])
    data.fill(count)
    request.coordinate += request.rows
    return 0


@dataclass(frozen=True)
class ClassicalRQMC(Sampler):
    """Classical RQMC: each chain follows one point, and each step takes its next coordinates.

    Under splitting, each stage has a new randomization, and its sorted entrance states take the
    points in order.

    Parameters
    ----------
    points : point set
    """

    points: PointSet = field(default_factory=Korobov)

    name = "rqmc"
    extras = ("point",)

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", _checked_points(self.points))

    def bind(self, site: Site) -> Driver:
        fill = self.points.bind(site.request, site.n, None)
        own = _OwnPoints(site.request, site.live[site.layout.row("point")], fill)
        draw = Plugin(_draw_next_coordinates, own)
        return Driver(fill, draw, _sort_by(site, range(0)).rank, _unsorted(site).regroup)


@dataclass(frozen=True)
class ArrayRQMC(Sampler):
    """Array-RQMC: at every step the chains are sorted, and take a freshly randomized point set.

    Parameters
    ----------
    points : point set
    order : callable, optional
        A sort key: a function of the state that returns a number, or a tuple to compare from
        left to right. The default is the method's importance. Ties are broken by state.
    """

    points: PointSet = field(default_factory=Sobol)
    order: Function | None = None

    name = "array-rqmc"

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", _checked_points(self.points))
        check_function("order", self.order)

    @property
    def readings(self) -> tuple[Reading, ...]:
        return (Reading("order", self.order, several=True),) if self.order else ()

    def bind(self, site: Site) -> Driver:
        dimension = len(site.request.u) + self.points.counting
        draw = self.points.bind(site.request, site.n, dimension)
        return Driver(draw, draw, *_sort_by(site, site.layout.rows("order")))


SAMPLERS = {kind.name: kind for kind in (MC, ClassicalRQMC, ArrayRQMC)}


def as_sampler(sampler: Sampler | str) -> Sampler:
    """The sampler that an argument names."""
    if isinstance(sampler, Sampler):
        return sampler
    return SAMPLERS[one_of("sampler", sampler, SAMPLERS)]()  # type: ignore[abstract]
