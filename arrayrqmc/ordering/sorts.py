"""The multivariate sorts that a user can choose.

Each works on ranks, so the coordinates need no scaling, and each passes over any coordinate in
which the chains agree, such as a clock. See L'Ecuyer, Munger, Lécot and Tuffin, "Sorting methods
and convergence rates for Array-RQMC: some empirical comparisons".
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

from arrayrqmc.checks import check_function, real_number, set_fields
from arrayrqmc.native import Plugin
from arrayrqmc.ordering.by_curve import hilbert_sort
from arrayrqmc.ordering.by_cuts import Schedule, cut_sort
from arrayrqmc.ordering.coordinates import Coordinates
from arrayrqmc.problems import Function


@dataclass(frozen=True)
class Sort(ABC):
    """A way to order chains by several coordinates."""

    coordinates: Function | None = None

    #: Whether the points need a coordinate for each of the sort's, and are sorted likewise.
    paired: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_function("coordinates", self.coordinates)

    def check(self, dimension: int) -> None:  # noqa: B027
        """Raise `ValueError` if the sort cannot have this many coordinates."""

    @abstractmethod
    def bind(self, coordinates: Coordinates, schedule: Schedule) -> Plugin:
        """The plug-in that sorts, and if `paired` notes its cuts in `schedule`."""


@dataclass(frozen=True)
class BatchSort(Sort):
    """Sort the chains into batches by their first coordinate, each batch by the second, and so on.

    The points get one extra coordinate for each coordinate of the sort, and are sorted in the same
    way. Only ranks matter, so the coordinates need no scaling. Give the sort to `ArrayRQMC`.

    Parameters
    ----------
    coordinates : callable, optional
        A function from a state to the numbers to sort on. The default is the state itself.
    exponents : sequence of float, optional
        Coordinate j splits each batch into about ``n ** exponents[j]`` smaller ones, where n is the
        number of chains. The exponents are scaled to add up to 1, and are equal by default. Give
        larger ones to the coordinates that matter more.

    References
    ----------
    - L'Ecuyer, Munger, Lécot and Tuffin (2018). Sorting methods and convergence rates for
      Array-RQMC: some empirical comparisons.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> option = aq.models.asian_call()
    >>> result = aq.estimate(option, sampler=aq.ArrayRQMC(order=aq.BatchSort()), n=1024, rng=1)
    >>> abs(result.mean - option.exact) < 0.05
    True
    """

    exponents: Iterable[float] | None = None

    paired = True

    def __post_init__(self) -> None:
        if not (self.coordinates is None or callable(self.coordinates)):
            raise TypeError(
                f"coordinates must be a function of the state, not {self.coordinates!r}; "
                "give exponents by name"
            )
        if self.exponents is not None:
            exponents = tuple(real_number("an exponent", x, above=0) for x in self.exponents)
            set_fields(self, exponents=exponents)

    def check(self, dimension: int) -> None:
        if self.exponents is not None and (given := len(tuple(self.exponents))) != dimension:
            raise ValueError(
                f"BatchSort has {given} exponents, but {dimension} coordinates to sort"
            )

    def bind(self, coordinates: Coordinates, schedule: Schedule) -> Plugin:
        exponents = list(self.exponents or [1.0] * len(coordinates.rows))
        return cut_sort(coordinates, schedule, exponents)


@dataclass(frozen=True)
class SplitSort(Sort):
    """Halve the chains by their first coordinate, each half by the next, and so on in turn.

    The points get one extra coordinate for each coordinate of the sort, and are sorted in the same
    way. Only ranks matter, so the coordinates need no scaling. Give the sort to `ArrayRQMC`.

    Parameters
    ----------
    coordinates : callable, optional
        A function from a state to the numbers to sort on. The default is the state itself.

    References
    ----------
    - L'Ecuyer, Munger, Lécot and Tuffin (2018). Sorting methods and convergence rates for
      Array-RQMC: some empirical comparisons.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> option = aq.models.asian_call()
    >>> result = aq.estimate(option, sampler=aq.ArrayRQMC(order=aq.SplitSort()), n=1024, rng=1)
    >>> abs(result.mean - option.exact) < 0.05
    True
    """

    paired = True

    def bind(self, coordinates: Coordinates, schedule: Schedule) -> Plugin:
        return cut_sort(coordinates, schedule, ())


@dataclass(frozen=True)
class HilbertSort(Sort):
    """Order the chains along a Hilbert space-filling curve through the ranks of their coordinates.

    The curve reduces the state to one dimension, so the points need no more coordinates than for a
    sort key. Only the first 52 coordinates that vary are used. Give the sort to `ArrayRQMC`.

    Parameters
    ----------
    coordinates : callable, optional
        A function from a state to the numbers to sort on. The default is the state itself.

    References
    ----------
    - Gerber and Chopin (2015). Sequential quasi Monte Carlo.
    - L'Ecuyer, Munger, Lécot and Tuffin (2018). Sorting methods and convergence rates for
      Array-RQMC: some empirical comparisons.

    Examples
    --------
    >>> import arrayrqmc as aq
    >>> option = aq.models.asian_call()
    >>> result = aq.estimate(option, sampler=aq.ArrayRQMC(order=aq.HilbertSort()), n=1024, rng=1)
    >>> abs(result.mean - option.exact) < 0.05
    True
    """

    def bind(self, coordinates: Coordinates, schedule: Schedule) -> Plugin:
        return hilbert_sort(coordinates)
