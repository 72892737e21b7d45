"""Where the uniforms come from: MC, classical RQMC or array-RQMC."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from arrayrqmc.checks import one_of, set_fields
from arrayrqmc.compiler import Output, TypedSpec
from arrayrqmc.engine.layout import Layout
from arrayrqmc.engine.pairing import dimension, paired_draw
from arrayrqmc.native import Floats, Plugin, Struct, kernel
from arrayrqmc.ordering import group_sorter, key_sorter, make_coordinates, make_schedule
from arrayrqmc.ordering.base import BoundSort, Sortable, compactor, sorter
from arrayrqmc.ordering.sorts import BatchSort, HilbertSort, Sort, SplitSort
from arrayrqmc.points import Independent, Korobov, Request, Shape, Sobol, as_point_set
from arrayrqmc.problems import Function

_PATH_DIMENSION = 256  # coordinates of a path; the later ones add next to nothing to the gain


class Buffers(NamedTuple):
    """One thread's buffers, as a sampler sees them."""

    layout: Layout
    discrete: bool
    n: int
    live: Floats
    moved: Sortable
    request: Request


class BoundSampler(NamedTuple):
    """A sampler, bound to one thread's buffers."""

    draw_start: Plugin
    draw: Plugin  # the uniforms of a step, for the chains in `live`
    rank: Plugin  # writes the order of the kept chains, for resampling
    regroup: Plugin  # copies the kept chains into `live`, ready for a step


class Sampler(ABC):
    """A source of uniforms for a population of chains."""

    name: ClassVar[str]
    extras: ClassVar[tuple[str, ...]] = ()  # the rows that each chain carries for it
    points: Any

    @property
    def outputs(self) -> tuple[Output, ...]:
        """What the model must compute for this sampler."""
        return ()

    def check(self, typed: TypedSpec, n: int) -> None:  # noqa: B027
        """Raise `ValueError` if the sort or the points do not fit the model."""

    def advice(self, typed: TypedSpec) -> str | None:
        """A remark, if the sampler could do better on this model."""
        return None

    @abstractmethod
    def bind(self, buffers: Buffers) -> BoundSampler:
        """Make the plug-ins for one thread."""


def _has_height(typed: TypedSpec) -> bool:
    """Whether the height is a key. A lone coordinate is a better one than V, which may fold it."""
    spec = typed.spec
    return bool(spec.score or spec.guide or (spec.learned_height and len(typed.free_rows) > 1))


def _sort_by(buffers: Buffers, key: Sequence[int]) -> BoundSort:
    """Sort by the rows `key`, and break ties by state.

    Left alone, ties fall into step with the low bits of the point index, and array-RQMC does
    worse than MC.
    """
    identity = buffers.layout.identity
    if buffers.discrete:
        return group_sorter(buffers.moved, buffers.live, key, len(identity))
    fields = [*key, *(row for row in identity if row not in key)]
    tidy = len(fields) > 2  # a key of one coordinate seldom ties outside a crowded bucket
    return key_sorter(buffers.moved, buffers.live, fields, tidy)


@dataclass(frozen=True)
class MC(Sampler):
    """Plain Monte Carlo, in which all the uniforms are independent. Its name is ``"mc"``.

    Every method can use it, and it is the baseline for variance reduction factors.

    References
    ----------
    This work compares plain Monte Carlo with the other two samplers under splitting:

    - Demers, L'Ecuyer and Tuffin (2005). A combination of randomized quasi-Monte Carlo with
      splitting for rare-event simulation.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> option = aq.models.asian_call()
    >>> result = aq.estimate(option, sampler=aq.MC(), n=1024, rng=1)
    >>> abs(result.mean - option.exact) < 0.4
    True
    """

    name = "mc"
    points = Independent()

    def bind(self, buffers: Buffers) -> BoundSampler:
        draw = self.points.bind(buffers.request, Shape(buffers.n, len(buffers.request.u)))
        return BoundSampler(draw, draw, *compactor(buffers.moved, buffers.live))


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
    """Classical randomized quasi-Monte Carlo (RQMC), in which each chain follows one point.

    Each step takes the next coordinates of the chain's point, so the gain tends to fade as paths
    grow long. Under splitting, each stage has a new randomization, and its sorted entrance states
    take the points in order. The sampler's name is ``"rqmc"``.

    Parameters
    ----------
    points : point set, class or callable, optional
        The point set, as for `ArrayRQMC`. The default is `Korobov`, which has 4096 coordinates for
        a path, and then repeats them under fresh random shifts. `Lattice` has as many as its
        generating vector, and `Sobol` and outside point sets have at most 256; a longer path goes
        on with independent uniforms. `Stratified` stratifies every coordinate.

    References
    ----------
    - Demers, L'Ecuyer and Tuffin (2005). A combination of randomized quasi-Monte Carlo with
      splitting for rare-event simulation.
    - L'Ecuyer and Lemieux (2000). Variance reduction via lattice rules.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> option = aq.models.asian_call()
    >>> result = aq.estimate(option, sampler=aq.ClassicalRQMC(aq.Sobol()), n=1024, rng=1)
    >>> abs(result.mean - option.exact) < 0.05
    True
    """

    points: Any = field(default_factory=Korobov)

    name = "rqmc"
    extras = ("point",)

    def __post_init__(self) -> None:
        set_fields(self, points=as_point_set(self.points))

    def _shape(self, typed: TypedSpec, n: int) -> Shape:
        steps = typed.spec.horizon or _PATH_DIMENSION
        coordinates = typed.uniforms(starting=True) + steps * typed.uniforms(starting=False)
        return Shape(n, min(coordinates, _PATH_DIMENSION), paths=True)

    def check(self, typed: TypedSpec, n: int) -> None:
        self.points.check(self._shape(typed, n))

    def bind(self, buffers: Buffers) -> BoundSampler:
        fill = self.points.bind(buffers.request, self._shape(buffers.layout.typed, buffers.n))
        own = _OwnPoints(buffers.request, buffers.live[buffers.layout.row("point")], fill)
        draw = Plugin(_draw_next_coordinates, own)
        rank = _sort_by(buffers, buffers.layout.rows("height")).rank
        return BoundSampler(fill, draw, rank, compactor(buffers.moved, buffers.live).regroup)


def is_auto(order: object) -> bool:
    return isinstance(order, str) and order == "auto"


@dataclass(frozen=True)
class ArrayRQMC(Sampler):
    """Array-RQMC, which sorts the chains at every step and advances them with an RQMC point set.

    The point set is randomized afresh at each step, so every chain has the right distribution.
    Together the chains cover the distribution of the next state more evenly than independent ones
    would. The sampler's name is ``"array-rqmc"``.

    Parameters
    ----------
    points : point set, class or callable, optional
        The default is `Sobol`. Give one of this library's point sets; the class of a SciPy engine
        or of a QMCPy generator, or a `functools.partial` of one; or a function
        ``points(n, dimension, rng)`` that returns an array of shape (n, dimension). Each point must
        be uniform on the unit cube, and each coordinate randomized independently of the others.
    order : callable, "auto", BatchSort, SplitSort or HilbertSort, optional
        How the chains are sorted. A function of the state is a sort key: it returns a number, or a
        tuple that is compared from left to right. Ties are broken by the state. The default is the
        method's importance function or, if there is none, a batch sort of the state. With
        ``"auto"``, a pilot run learns a key, which is the expected payoff still to come (the first
        payoff, if there are several). It keeps the default order if that is clearly better.

    References
    ----------
    - L'Ecuyer, Lécot and Tuffin (2008). A randomized quasi-Monte Carlo simulation method for Markov
      chains.
    - Demers, L'Ecuyer and Tuffin (2005). A combination of randomized quasi-Monte Carlo with
      splitting for rare-event simulation.

    Examples
    --------
    Sort the paths of an Asian option by a forecast of their final average:

    >>> import arrayrqmc as aq
    >>> option = aq.models.asian_call()
    >>> sampler = aq.ArrayRQMC(aq.Sobol(), order=option.guides["forecast"])
    >>> result = aq.estimate(option, sampler=sampler, n=1024, rng=1)
    >>> abs(result.mean - option.exact) < 0.05
    True
    """

    points: Any = field(default_factory=Sobol)
    order: Function | Sort | Literal["auto"] | None = None

    name = "array-rqmc"

    def __post_init__(self) -> None:
        order: Any = self.order
        if isinstance(order, type) and issubclass(order, Sort):
            order = order()
        if not (order is None or callable(order) or isinstance(order, Sort) or is_auto(order)):
            raise TypeError(
                f'order must be a function, "auto" or a sort such as BatchSort(), not {order!r}'
            )
        set_fields(self, points=as_point_set(self.points), order=order)

    @property
    def outputs(self) -> tuple[Output, ...]:
        function = self.order.coordinates if isinstance(self.order, Sort) else self.order
        return (Output("order", function, several=True),) if callable(function) else ()

    def _ordering(self, layout: Layout) -> tuple[Sort | None, Sequence[int]]:
        """The multivariate sort, if one is needed, and the rows to sort on."""
        typed = layout.typed
        order = None if isinstance(self.order, str) else self.order
        # A sort with options, such as an exponent for each coordinate, is of the state as given.
        plain = order is None or order in (BatchSort(), SplitSort(), HilbertSort())
        rows = layout.rows("order") or (typed.free_rows if plain else range(typed.form.width))
        if order is None and (_has_height(typed) or typed.form.kind == "object"):
            return None, layout.rows("height")
        if callable(order) or len(rows) == 1:
            return None, rows
        return order or BatchSort(), rows

    def check(self, typed: TypedSpec, n: int) -> None:
        sort, rows = self._ordering(Layout(typed))
        if is_auto(self.order) and typed.form.kind == "object":
            raise ValueError('order="auto" needs a state of numbers; give a function for this one')
        if isinstance(self.order, Sort):
            if typed.form.kind == "object" and self.order.coordinates is None:
                name = type(self.order).__name__
                raise ValueError(
                    f"{name} cannot see inside an object state; give it a function that returns "
                    f"the coordinates, as in {name}(lambda x: (x.a, x.b))"
                )
            self.order.check(len(rows))
        axes = len(rows) if sort and sort.paired else 1
        self.points.check(Shape(n, dimension(self.points, axes, typed.uniforms(starting=False))))
        if typed.spec.random_start:
            self.points.check(Shape(n, typed.uniforms(starting=True)))

    def advice(self, typed: TypedSpec) -> str | None:
        if typed.form.kind == "object" and self.order is None and not _has_height(typed):
            return "object states cannot be sorted, so array-RQMC gains little; give it an order"
        return None

    def bind(self, buffers: Buffers) -> BoundSampler:
        sort, rows = self._ordering(buffers.layout)
        schedule = make_schedule()
        if sort is None:
            ordering = _sort_by(buffers, rows)
        else:
            coordinates = make_coordinates(buffers.moved, rows, buffers.layout.identity)
            ordering = sorter(sort.bind(coordinates, schedule), buffers.moved, buffers.live)
        axes = len(rows) if sort and sort.paired else 1
        coordinates_at_start = self.points.counting + buffers.layout.typed.uniforms(starting=True)
        draw_start = self.points.bind(buffers.request, Shape(buffers.n, coordinates_at_start))
        draw = paired_draw(self.points, buffers.request, buffers.n, axes, schedule)
        return BoundSampler(draw_start, draw, *ordering)


SAMPLERS = {kind.name: kind for kind in (MC, ClassicalRQMC, ArrayRQMC)}


def as_sampler(sampler: Sampler | str) -> Sampler:
    """The sampler that an argument names."""
    if isinstance(sampler, Sampler):
        return sampler
    return SAMPLERS[one_of("sampler", sampler, SAMPLERS)]()
